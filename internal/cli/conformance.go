package cli

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/aitp-go/aitp/internal/conformance"
)

func (a *app) conformanceCommand() *cobra.Command {
	return a.withJSON(&cobra.Command{
		Use:   "conformance DIR...",
		Short: "Run conformance fixtures against this implementation",
		Args:  cobra.MinimumNArgs(1),
		RunE: action(func(_ context.Context, dirs []string) error {
			lines := a.stdout
			if a.json {
				lines = a.stderr
			}
			summary, err := conformance.Run(lines, dirs...)
			if err == nil {
				err = a.print(summary, "")
			}
			if err == nil && summary.Failed > 0 {
				err = fmt.Errorf("%s failed", count(summary.Failed, "fixture"))
			}
			return err
		}),
	})
}

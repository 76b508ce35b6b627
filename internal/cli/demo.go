package cli

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/demo"
)

func (a *app) demoCommand() *cobra.Command {
	var text string
	command := &cobra.Command{
		Use:   "demo",
		Short: "Watch two peers shake hands on loopback, and attacks be refused",
		Args:  arguments(),
		RunE: action(func(ctx context.Context, _ []string) error {
			revision := aitp.Revision("aitp/" + strings.TrimPrefix(text, "aitp/"))
			if !revision.Supported() {
				return usagef("--revision is %s or %s, not %q", aitp.V03, aitp.V01, text)
			}
			return demo.Run(ctx, a.stdout, revision)
		}),
	}
	command.Flags().StringVar(&text, "revision", string(aitp.V03), "the protocol `revision`: aitp/0.3 or aitp/0.1")
	return command
}

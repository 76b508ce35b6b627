package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/aitp-go/aitp/internal/conformance"
)

func (a *app) adapterCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "adapter",
		Short: "Answer a conformance runner, in NDJSON on standard input and output",
		Args:  arguments(),
		RunE:  action(func(context.Context, []string) error { return conformance.Adapter(a.stdin, a.stdout) }),
	}
}

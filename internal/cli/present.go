package cli

import (
	"bytes"
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/aitp-go/aitp/internal/admin"
	"github.com/aitp-go/aitp/internal/config"
	"github.com/aitp-go/aitp/internal/sidecar"
)

func (a *app) presentCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "present NAME PATH",
		Short: "Prove this peer's key at an admission route, and print the answer",
		Args:  arguments("NAME", "PATH"), ValidArgsFunction: a.completePeer,
		RunE: action(func(ctx context.Context, args []string) error {
			if !strings.HasPrefix(args[1], "/") {
				return usagef("PATH starts with a slash; the rule has the rest of the URL")
			}
			answer, err := send(ctx, a, a.options(), sidecar.Signer, admin.Present, admin.PresentRequest{Peer: config.Trim(args[0]), Path: args[1]})
			if err != nil {
				return err
			}
			return a.printBody(bytes.NewReader(answer))
		}),
	}
}

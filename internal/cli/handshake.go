package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/aitp-go/aitp/internal/admin"
	"github.com/aitp-go/aitp/internal/config"
	"github.com/aitp-go/aitp/internal/sidecar"
)

func (a *app) handshakeCommand() *cobra.Command {
	return a.withJSON(&cobra.Command{
		Use:   "handshake NAME",
		Short: "Shake hands with an agent afresh, and print its token",
		Long:  "Handshake prints the new token as x-aitp-tct would hold it. The token is of no use\nwithout this peer's key. Later calls use it.",
		Args:  arguments("NAME"), ValidArgsFunction: a.completePeer,
		RunE: action(func(ctx context.Context, args []string) error {
			held, err := send(ctx, a, a.options(), sidecar.Signer, admin.Handshake, admin.HandshakeRequest{Peer: config.Trim(args[0])})
			if err != nil {
				return err
			}
			return a.print(held, held.Token)
		}),
	})
}

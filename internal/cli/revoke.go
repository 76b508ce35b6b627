package cli

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/admin"
	"github.com/aitp-go/aitp/internal/config"
	"github.com/aitp-go/aitp/internal/sidecar"
)

func (a *app) revokeCommand() *cobra.Command {
	var name string
	command := &cobra.Command{
		Use:   "revoke {JTI... | --peer NAME}",
		Short: "Revoke tokens that this peer issued, and print their IDs",
		Long: `Revoke ends tokens, those delegated from them, and their streams. It returns once
that is stored, and works without the peer's key.

An agent that a rule still trusts can shake hands again. To keep it out, untrust it.`,
		RunE: action(func(ctx context.Context, ids []string) error {
			request := admin.RevokeRequest{Peer: peerOrAID(name)}
			for _, id := range ids {
				request.IDs = append(request.IDs, config.Trim(id))
			}
			if (request.Peer == "") == (len(ids) == 0) {
				return usagef("give either the IDs that \"aitp-peer tokens\" lists, or --peer NAME")
			}
			return a.revoke(ctx, request)
		}),
	}
	command.Flags().StringVar(&name, "peer", "", "revoke every token of the rule with this `name`, or of an AID")
	_ = command.RegisterFlagCompletionFunc("peer", a.completePeer) // it exists
	return a.withJSON(command)
}

// peerOrAID returns a rule's name as it is, and an AID in its usual spelling.
func peerOrAID(text string) string {
	if id, err := aid.Parse(config.Trim(text)); err == nil {
		return id.String()
	}
	return config.Trim(text)
}

func (a *app) revoke(ctx context.Context, request admin.RevokeRequest) error {
	result, err := send(ctx, a, a.options(), sidecar.NoSigner, admin.Revoke, request)
	if err != nil {
		return err
	}
	a.warn(result.Warnings...)
	a.say("Revoked %s.", count(len(result.Tokens), "token"))
	ids := make([]string, len(result.Tokens))
	for i, token := range result.Tokens {
		ids[i] = token.ID
	}
	return a.print(result.Tokens, strings.Join(ids, "\n"))
}

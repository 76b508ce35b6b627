package cli

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/admin"
	"github.com/aitp-go/aitp/internal/config"
	"github.com/aitp-go/aitp/internal/printable"
	"github.com/aitp-go/aitp/internal/sidecar"
)

func (a *app) bundleCommand() *cobra.Command {
	return either("bundle", "Sign or verify a session's list of members", &cobra.Command{
		Use:   "sign AID...",
		Short: "Print a bundle of agents that hold this peer's tokens",
		Args:  cobra.MinimumNArgs(1),
		RunE:  action(a.signBundle),
	}, a.withJSON(&cobra.Command{
		Use:   "verify NAME FILE",
		Short: "Check a bundle from NAME, and print the members that it has not revoked",
		Args:  arguments("NAME", "FILE"),
		RunE:  action(a.verifyBundle),
	}))
}

func (a *app) signBundle(ctx context.Context, args []string) (err error) {
	members := make([]aid.AID, len(args))
	for i, arg := range args {
		if members[i], err = parseAID(arg); err != nil {
			return err
		}
	}
	document, err := send(ctx, a, a.options(), sidecar.Signer, admin.SignBundle, members)
	if err != nil {
		return err
	}
	return a.print(nil, string(document))
}

func (a *app) verifyBundle(ctx context.Context, args []string) error {
	document, err := a.readText(args[1])
	if err != nil {
		return err
	}
	session, err := send(ctx, a, a.options(), sidecar.Signer, admin.VerifyBundle, admin.Evidence{Peer: config.Trim(args[0]), Document: document})
	if err != nil {
		return err
	}
	lines := []string{"session " + session.ID}
	for _, member := range session.Members {
		if lines = append(lines, member.AID.String()+"  "+strings.Join(member.Grants, ",")); member.Degraded {
			a.warn(member.AID.String() + " may be revoked: no fresh list could be had")
		}
	}
	return a.print(session, printable.Text(strings.Join(lines, "\n")))
}

package cli

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/aitp-go/aitp/internal/admin"
	"github.com/aitp-go/aitp/internal/approval"
	"github.com/aitp-go/aitp/internal/config"
	"github.com/aitp-go/aitp/internal/printable"
	"github.com/aitp-go/aitp/internal/sidecar"
)

func (a *app) approvalsCommand() *cobra.Command {
	var url, stdio, auditor bool
	command := a.withJSON(&cobra.Command{
		Use:   "approvals",
		Short: "List the requests that wait for a person",
		Args:  arguments(),
		RunE: action(func(ctx context.Context, _ []string) error {
			role := approval.Approver
			if auditor {
				role = approval.Auditor
			}
			switch {
			case stdio:
				return admin.Subscribe(ctx, a.dir, role, a.stdin, a.stdout)
			case url:
				base, err := send(ctx, a, a.quietly(), sidecar.NoSigner, admin.SubscriberURL, role)
				if err != nil {
					return err
				}
				return a.print(base, base.URL)
			case auditor:
				return usagef("--auditor goes with --url or --stdio")
			}
			return a.listWaiting(ctx)
		}),
	})
	flags := command.Flags()
	flags.BoolVar(&url, "url", false, "print the secret base URL of the page, and of AAEP subscribers")
	flags.BoolVar(&stdio, "stdio", false, "speak AAEP as JSON-RPC on standard input and output")
	flags.BoolVar(&auditor, "auditor", false, "with --url or --stdio, give a role that cannot decide")
	command.MarkFlagsMutuallyExclusive("stdio", "url")
	command.MarkFlagsMutuallyExclusive("stdio", "json")
	return command
}

func (a *app) listWaiting(ctx context.Context) error {
	waiting, err := send(ctx, a, a.quietly(), sidecar.NoSigner, admin.Waiting, admin.Done{})
	if err != nil {
		return err
	}
	if len(waiting) == 0 && !a.json {
		a.say("No request is waiting.")
	}
	entries := make([]string, len(waiting))
	for i, p := range waiting {
		entries[i] = fmt.Sprintf("%s  %v left\n  %s\n  %s\n  %s\n", p.ID, max(0, time.Until(p.Expires).Round(time.Second)), p.Headline(), p.Arguments(), p.Provenance())
	}
	return a.print(waiting, printable.Text(strings.Join(entries, "\n")))
}

func (a *app) decideCommand(name, short string, verdict admin.Operation[admin.Decision, admin.Done]) *cobra.Command {
	return &cobra.Command{
		Use:   name + " ID",
		Short: short,
		Args:  arguments("ID"),
		RunE: action(func(ctx context.Context, args []string) error {
			_, err := send(ctx, a, a.quietly(), sidecar.NoSigner, verdict, admin.Decision{ID: config.Trim(args[0])})
			return err
		}),
	}
}

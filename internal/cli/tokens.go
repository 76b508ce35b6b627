package cli

import (
	"context"
	"fmt"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/aitp-go/aitp/internal/admin"
	"github.com/aitp-go/aitp/internal/printable"
	"github.com/aitp-go/aitp/internal/sidecar"
)

func (a *app) tokensCommand() *cobra.Command {
	return a.withJSON(&cobra.Command{
		Use:   "tokens",
		Short: "List the unexpired tokens that this peer issued",
		Args:  arguments(),
		RunE: action(func(ctx context.Context, _ []string) error {
			tokens, err := send(ctx, a, a.quietly(), sidecar.NoSigner, admin.Tokens, admin.Done{})
			if err != nil {
				return err
			}
			if len(tokens) == 0 && !a.json {
				a.say("This peer has issued no token that has yet to expire.")
				return nil
			}
			return a.print(tokens, tokenTable(tokens))
		}),
	})
}

func tokenTable(tokens []admin.IssuedToken) string {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "JTI\tPEER\tSTATE\tEXPIRES\tGRANTS\tHOLDER")
	for _, t := range tokens {
		state := "live"
		if !t.Revoked.IsZero() {
			state = "revoked"
		} else if !t.DelegatedBy.IsZero() {
			state = "delegated"
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\t%s\n", t.ID, t.Peer, state, t.Expires.Format(time.RFC3339), strings.Join(t.Grants, ","), t.Subject)
	}
	_ = table.Flush() // a builder cannot fail
	return printable.Text(text.String())
}

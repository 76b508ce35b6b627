package cli

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/aitp-go/aitp/internal/audit"
	"github.com/aitp-go/aitp/internal/config"
)

var (
	outcomes = []audit.Outcome{audit.OK, audit.Refused, audit.Failed}
	kinds    = []audit.Kind{
		audit.Handshake, audit.Issue, audit.Delegation, audit.Revocation, audit.Refusal, audit.Request, audit.Approval,
		audit.PolicyChange, audit.KeyChange, audit.Checkpoint, audit.Recovery, audit.Retention,
	}
)

func (a *app) auditShowCommand() *cobra.Command {
	var filter audit.Filter
	var since, until string
	command := &cobra.Command{
		Use:     "show",
		Short:   "Print records, oldest first",
		Example: "  aitp-peer audit show --peer planner --outcome refused --since 24h",
		Args:    arguments(),
		RunE: action(func(context.Context, []string) error {
			filter.Peer = peerOrAID(filter.Peer)
			err := errors.Join(oneOf("outcome", filter.Outcome, outcomes), oneOf("kind", filter.Kind, kinds),
				parseTime("since", since, &filter.Since), parseTime("until", until, &filter.Until))
			if err != nil {
				return err
			}
			return a.showAudit(filter)
		}),
	}
	flags := command.Flags()
	flags.StringVar(&filter.Peer, "peer", "", "only those about the rule with this `name`, or an AID")
	flags.StringVar((*string)(&filter.Outcome), "outcome", "", "only those with this `outcome`: ok, refused or failed")
	flags.StringVar((*string)(&filter.Kind), "kind", "", "only those of this `kind`, such as issue or refusal")
	flags.StringVar(&since, "since", "", "from this `time`: RFC 3339, a date in UTC, or an age such as 24h")
	flags.StringVar(&until, "until", "", "before this `time`")
	return a.withJSON(command)
}

func oneOf[S ~string](flag string, value S, choices []S) error {
	if value != "" && !slices.Contains(choices, value) {
		return usagef("--%s is one of %v, not %q", flag, choices, value)
	}
	return nil
}

func parseTime(flag, text string, into *time.Time) (err error) {
	if text = config.Trim(text); text == "" {
		return nil
	}
	var age config.Duration
	if age.UnmarshalText([]byte(text)) == nil {
		*into = time.Now().Add(-time.Duration(age))
		return nil
	}
	for _, layout := range []string{time.RFC3339, time.DateOnly} {
		if *into, err = time.Parse(layout, text); err == nil {
			return nil
		}
	}
	return usagef("--%s is a time such as 2026-01-31T09:00:00Z, a date such as 2026-01-31, or an age such as 24h; not %q", flag, text)
}

func (a *app) showAudit(filter audit.Filter) error {
	var progress audit.Progress
	if !isTerminal(a.stdout) { // there, the records show the progress
		var done func()
		progress, done = a.progress()
		defer done()
	}
	out := bufio.NewWriter(a.stdout)
	encoder := json.NewEncoder(out)
	err := audit.Show(a.dir, filter, progress, func(e audit.Entry) error {
		if a.json {
			return encoder.Encode(e)
		}
		_, err := fmt.Fprintln(out, e)
		return err
	})
	return errors.Join(err, out.Flush())
}

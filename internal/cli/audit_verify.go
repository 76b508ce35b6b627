package cli

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/aitp-go/aitp/internal/audit"
	"github.com/aitp-go/aitp/internal/sidecar"
)

func (a *app) auditVerifyCommand() *cobra.Command {
	var head string
	var ids []string
	var command *cobra.Command
	command = &cobra.Command{
		Use:   "verify",
		Short: "Check that no record was edited, deleted, moved or cut off",
		Args:  arguments(),
		RunE: action(func(context.Context, []string) error {
			if head == "" && command.Flags().Changed("head") {
				return usagef("--head is empty; name a file with a copy of audit.head")
			}
			options, err := a.verifyOptions(head, ids)
			if err != nil {
				return err
			}
			return a.verifyAudit(options)
		}),
	}
	command.Flags().StringVar(&head, "head", "", "a `file` with a copy of audit.head, which the log must still contain")
	command.Flags().StringArrayVar(&ids, "aid", nil, "an `AID` that the peer has had, in place of its key ring; repeat for each, oldest first")
	return a.withJSON(command)
}

func (a *app) verifyOptions(head string, ids []string) (options audit.VerifyOptions, err error) {
	for _, text := range ids {
		id, err := parseAID(text)
		if err != nil {
			return options, err
		}
		options.Keys = append(options.Keys, id)
	}
	if len(ids) == 0 {
		if options.Keys, err = sidecar.Keys(a.options()); err != nil {
			return options, fmt.Errorf("%w; to verify without the peer's key, give its AID with --aid", err)
		}
	}
	if head != "" {
		options.Saved, err = audit.ReadHead(head)
	}
	return options, err
}

func (a *app) verifyAudit(options audit.VerifyOptions) error {
	var done func()
	options.Progress, done = a.progress()
	report, err := audit.Verify(a.dir, options)
	done()
	if fault, ok := errors.AsType[*audit.Fault](err); ok {
		return errors.Join(err, a.print(map[string]*audit.Fault{"fault": fault}, ""))
	}
	if err != nil {
		return err
	}
	text := fmt.Sprintf("ok: %s in %s", count(report.Records, "record"), count(report.Files, "file"))
	if report.Head != nil {
		text += fmt.Sprintf(", signed up to record %d by %s", report.Head.Seq, report.Head.Signer)
	}
	if report.Unsigned > 0 {
		a.say("note: no key vouches yet for the last %s; a running peer signs them within a second", count(report.Unsigned, "record"))
	}
	if report.Recoveries > 0 {
		a.say("note: account for %s: aitp-peer audit show --kind recovery", count(report.Recoveries, "recovery record"))
	}
	if report.Torn {
		a.say("note: the last line is unfinished, as after a crash; the peer's next start records and removes it")
	}
	return a.print(report, text)
}

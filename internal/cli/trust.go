package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/admin"
	"github.com/aitp-go/aitp/internal/config"
	"github.com/aitp-go/aitp/internal/sidecar"
	"github.com/aitp-go/aitp/peer"
)

// A trusting is what the trust command was asked for.
type trusting struct {
	name, url            string
	id                   aid.AID
	grants               []config.Grant
	delegate, also, only bool
}

func (a *app) trustCommand() *cobra.Command {
	var t trusting
	var grants []string
	command := &cobra.Command{
		Use:   "trust NAME AID",
		Short: "Add or change the rule for another agent",
		Long: `Trust writes a rule in the config, and a running peer applies it at once.

For a rule that exists, the grants and --delegate become what you give here, and
the URL stays unless you give one. --also and --only change just the rule's keys.`,
		Example: `  aitp-peer trust planner aid:pubkey:... --url https://planner.example.com --grant calendar.read
  aitp-peer trust planner NEW-AID --also    # before the planner rotates
  aitp-peer trust planner NEW-AID --only    # afterwards`,
		Args: arguments("NAME", "AID"), ValidArgsFunction: a.completePeer,
		RunE: action(func(ctx context.Context, args []string) (err error) {
			t.name, t.url = config.Trim(args[0]), config.Trim(t.url)
			if t.id, err = parseAID(args[1]); err != nil {
				return err
			}
			if t.grants, err = parseGrants("grant", grants); err != nil {
				return err
			}
			return a.trust(ctx, t)
		}),
	}
	flags := command.Flags()
	flags.StringVar(&t.url, "url", "", "the `URL` at which to call the agent")
	flags.StringArrayVar(&grants, "grant", nil, "a `grant` that the agent gets here; repeat for more")
	flags.BoolVar(&t.delegate, "delegate", false, "let the agent pass its grants to others")
	flags.BoolVar(&t.also, "also", false, "add this AID to the rule, beside those it has")
	flags.BoolVar(&t.only, "only", false, "make this AID the rule's only one")
	for _, other := range []string{"url", "grant", "delegate"} {
		command.MarkFlagsMutuallyExclusive("also", "only", other)
	}
	return command
}

func (a *app) trust(ctx context.Context, t trusting) error {
	var rule *config.Rule
	err := a.editRule(ctx, t.name, fmt.Sprintf("trust %s %s", t.name, t.id), func(old *config.Rule) (_ *config.Rule, err error) {
		rule, err = t.edit(old)
		return rule, err
	})
	if err != nil {
		return err
	}
	grants := strings.Join(append(config.Strings(rule.Grant), peer.Ping), ", ")
	if rule.Delegate {
		grants += ", which it may delegate"
	}
	if a.say("Trusting %s with %s.", t.name, grants); len(rule.AID) > 1 {
		a.say("Its rule lists %d keys. Drop the old with --only once it has rotated.", len(rule.AID))
	}
	return nil
}

// edit never moves a rule to another key unless that was spelled out.
func (t trusting) edit(old *config.Rule) (*config.Rule, error) {
	if old == nil && (t.also || t.only) {
		return nil, fmt.Errorf("no rule is named %q; leave out --also and --only to add one", t.name)
	}
	if old == nil {
		old = &config.Rule{Name: t.name, AID: []aid.AID{t.id}}
	}
	rule := *old
	switch known := slices.Contains(old.AID, t.id); {
	case len(old.AID) == 0:
		return nil, errors.New("that rule trusts an OIDC or SPIFFE identity; edit it in " + config.FileName + ", or choose another name")
	case t.only:
		rule.AID = []aid.AID{t.id}
	case t.also && !known:
		rule.AID = slices.Concat(old.AID, []aid.AID{t.id})
	case t.also:
	case !known:
		return nil, fmt.Errorf("the rule %q trusts %s, not %s; if its operator confirms the new key, add --also to trust both, or --only to replace the old", t.name, old.AID[0], t.id)
	default:
		rule.URL, rule.Grant, rule.Delegate = cmp.Or(t.url, old.URL), t.grants, t.delegate
	}
	return &rule, nil
}

// editRule changes the config and has a running peer apply it, or does neither.
func (a *app) editRule(ctx context.Context, name, reason string, edit config.Edit) error {
	return config.Change(a.dir, func(text []byte) ([]byte, error) {
		edited, err := config.EditRule(a.dir, text, name, edit)
		if err != nil {
			return nil, err
		}
		c, err := config.Parse(a.dir, edited)
		if err == nil {
			err = sidecar.Validate(c)
		}
		if fault, ok := errors.AsType[*config.Error](err); ok && fault.Key == "peers" {
			err = fault.Err // its line is one that will not be written
		}
		return edited, err
	}, func() error {
		warnings, err := send(ctx, a, a.quietly(), sidecar.NoSigner, admin.Reload, admin.ReloadRequest{Reason: reason})
		a.warn(warnings...)
		return err
	})
}

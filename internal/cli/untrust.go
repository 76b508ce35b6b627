package cli

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/aitp-go/aitp/internal/config"
)

func (a *app) untrustCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "untrust NAME",
		Short: "Remove the rule for another agent",
		Long:  "Untrust removes a rule from the config. A running peer refuses that agent's tokens\nfrom then on, and closes its streams.",
		Args:  arguments("NAME"), ValidArgsFunction: a.completePeer,
		RunE: action(func(ctx context.Context, args []string) error {
			name := config.Trim(args[0])
			err := a.editRule(ctx, name, "untrust "+name, func(old *config.Rule) (*config.Rule, error) {
				if old == nil {
					return nil, fmt.Errorf("no rule is named %q; if it was removed some other way, a running peer trusts it until SIGHUP. List the rules with: aitp-peer check", name)
				}
				return nil, nil
			})
			if err == nil {
				a.say("No longer trusting %s.", name)
			}
			return err
		}),
	}
}

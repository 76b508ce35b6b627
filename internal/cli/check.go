package cli

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"
	"go.yaml.in/yaml/v3"

	"github.com/aitp-go/aitp/internal/sidecar"
)

func (a *app) checkCommand() *cobra.Command {
	return a.withJSON(&cobra.Command{
		Use:   "check",
		Short: "Validate the config, and print it as it will be applied",
		Long:  "Check reads the config, the keys and the certificates as serve would. It prints the\npeer's AID, and the config with its defaults. It opens neither the store nor a port.",
		Args:  arguments(),
		RunE: action(func(context.Context, []string) error {
			report, err := sidecar.Check(a.options())
			if err != nil {
				return err
			}
			a.warn(report.Warnings...)
			text, err := report.Config.Text()
			if err != nil {
				return err
			}
			tree := map[string]any{"aid": report.AID} // JSON gets the shape that the YAML has
			if a.json {
				err = yaml.Unmarshal(text, &tree)
			}
			if err != nil {
				return err
			}
			return a.print(tree, fmt.Sprintf("# This peer is %s\n%s", report.AID, text))
		}),
	})
}

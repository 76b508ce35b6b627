package cli

import (
	"context"
	"crypto/x509"
	"errors"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/aitp-go/aitp/internal/config"
	"github.com/aitp-go/aitp/internal/inspect"
	"github.com/aitp-go/aitp/internal/textfile"
	"github.com/aitp-go/aitp/peer"
)

func (a *app) inspectCommand() *cobra.Command {
	return a.withJSON(&cobra.Command{
		Use:   "inspect FILE|-|URL",
		Short: "Explain an AITP artefact, and each check that it passes or fails",
		Long: `Explain an AITP artefact, and each check that it passes or fails.

It reads a manifest, a message, a token, a voucher, a delegation, a revocation
list, a bundle, an attestation, an agent card or an AID. A URL without a path
means that agent's manifest. It exits with 1 if a check fails.`,
		Example: "  aitp-peer inspect https://planner.example.com\n  aitp-peer handshake planner | aitp-peer inspect -",
		Args:    arguments("FILE"),
		RunE: action(func(ctx context.Context, args []string) error {
			report, err := a.inspect(ctx, args[0])
			if err != nil {
				return err
			}
			var text strings.Builder
			report.Print(&text)
			if err := a.print(report, text.String()); err != nil || report.OK() {
				return err
			}
			return errors.New("a check failed")
		}),
	})
}

func (a *app) inspect(ctx context.Context, source string) (report inspect.Report, err error) {
	data := []byte(source)
	switch scheme, _, _ := strings.Cut(source, ":"); {
	case scheme == "https" || scheme == "http":
		return inspect.Fetch(ctx, source, a.roots(), time.Now())
	case scheme == "aid" || scheme == "did":
	case source == "-":
		data, err = textfile.ReadFrom(a.stdin)
	case strings.HasPrefix(source, "eyJ") || strings.HasPrefix(source, "{"):
		err = usagef("that looks like the artefact itself, which other users could read here; pipe it to: aitp-peer inspect -")
	default:
		data, err = textfile.Read(source)
	}
	if err != nil {
		return report, err
	}
	return inspect.Explain(data, time.Now())
}

// roots returns the authorities that this directory's peer trusts. Without a
// peer here it returns nil, which means the system's.
func (a *app) roots() *x509.CertPool {
	var p peer.Config
	if c, err := config.Load(a.dir); err == nil {
		_ = c.ReadFiles(&p) // check reports a bad file
	}
	return p.Roots
}

package cli

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/aitp-go/aitp/internal/admin"
	"github.com/aitp-go/aitp/internal/config"
	"github.com/aitp-go/aitp/internal/printable"
	"github.com/aitp-go/aitp/internal/sidecar"
)

func (a *app) attestationCommand() *cobra.Command {
	return either("attestation", "Sign or verify an agent's statement about itself", &cobra.Command{
		Use:   "sign KEY FILE",
		Short: "Print an attestation of the JSON in FILE, under a key such as com.example.decision",
		Args:  arguments("KEY", "FILE"),
		RunE:  action(a.attest),
	}, a.withJSON(&cobra.Command{
		Use:   "verify NAME KEY FILE",
		Short: "Check an attestation from NAME, and print its statement",
		Args:  arguments("NAME", "KEY", "FILE"),
		RunE:  action(a.verifyAttestation),
	}))
}

func (a *app) attest(ctx context.Context, args []string) error {
	statement, err := a.readText(args[1])
	if err != nil {
		return err
	}
	if !json.Valid(statement) {
		return fmt.Errorf("%s is not JSON; a statement is one JSON value", args[1])
	}
	document, err := send(ctx, a, a.options(), sidecar.Signer, admin.Attest, admin.Statement{Key: config.Trim(args[0]), Value: statement})
	if err != nil {
		return err
	}
	return a.print(nil, string(document))
}

func (a *app) verifyAttestation(ctx context.Context, args []string) error {
	text, err := a.readText(args[2])
	if err != nil {
		return err
	}
	attested, err := send(ctx, a, a.options(), sidecar.Signer, admin.VerifyAttestation, admin.Evidence{
		Peer: config.Trim(args[0]), Key: config.Trim(args[1]), Document: admin.Document(strings.Join(strings.Fields(string(text)), "")),
	})
	if err != nil {
		return err
	}
	return a.print(attested, printable.Text(string(attested.Value)))
}

package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/aitp-go/aitp/internal/admin"
	"github.com/aitp-go/aitp/internal/keys"
	"github.com/aitp-go/aitp/internal/sidecar"
)

func (a *app) rotateCommand() *cobra.Command {
	var request admin.RotateRequest
	var key keyFlags
	command := &cobra.Command{
		Use:   "rotate [--prepare | --compromised]",
		Short: "Change this peer's key, and print the new AID",
		Long: `An AID is its key, so partners must learn the next one first. Run rotate --prepare,
have each partner run "trust NAME NEW-AID --also", and then run rotate.
A running peer switches with no failed request.`,
		Args: arguments(),
		RunE: action(func(ctx context.Context, _ []string) error {
			spec, err := key.spec()
			if err != nil {
				return err
			}
			if spec != (keys.Spec{}) && !request.Prepare && !request.Compromised {
				return usagef("--key, --alg and --encrypt describe a new key, so they go with --prepare or --compromised")
			}
			request.From, request.Algorithm, request.Encrypt = spec.From, spec.Algorithm, spec.Encrypt
			return a.rotate(ctx, request)
		}),
	}
	command.Flags().BoolVar(&request.Prepare, "prepare", false, "make the next key, and go on using the current one")
	command.Flags().BoolVar(&request.Compromised, "compromised", false, "switch to a new key at once, and revoke every token")
	command.MarkFlagsMutuallyExclusive("prepare", "compromised")
	key.addTo(command)
	return a.withJSON(command)
}

func (a *app) rotate(ctx context.Context, request admin.RotateRequest) error {
	result, err := send(ctx, a, a.options(), sidecar.NoSigner, admin.Rotate, request)
	if err != nil {
		return err
	}
	a.warn(result.Warnings...)
	switch {
	case request.Prepare:
		a.say("The next key is ready. Run \"aitp-peer rotate\" once each partner has run:\n  aitp-peer trust NAME NEW-AID --also")
		return a.print(result, result.Next.String())
	case request.Compromised:
		a.say("Switched to a new key, and revoked %s. The thief can pass for this peer until each partner runs:\n  aitp-peer trust NAME NEW-AID --only", count(result.Revoked, "token"))
	default:
		a.say("Switched to the prepared key. Once the old key's tokens have expired, each partner should run:\n  aitp-peer trust NAME NEW-AID --only")
	}
	return a.print(result, result.Current.String())
}

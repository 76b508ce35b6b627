package cli

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/net/http/httpguts"

	"github.com/aitp-go/aitp/internal/admin"
	"github.com/aitp-go/aitp/internal/config"
	"github.com/aitp-go/aitp/internal/sidecar"
)

func (a *app) delegateCommand() *cobra.Command {
	var to, lifetime, given string
	var scope []string
	command := &cobra.Command{
		Use:   "delegate NAME --to AID --scope GRANT...",
		Short: "Print a delegation of what an agent granted this peer",
		Long:  "Delegate lets a third agent use some of what NAME granted this peer, with\n\"call --delegation\". NAME's rule for this peer must say delegate: true.\n\nWith --delegation in place of NAME, it passes on one that this peer was given.",
		Args: func(command *cobra.Command, args []string) error {
			if command.Flags().Changed("delegation") {
				return arguments()(command, args) // the delegation names its agent
			}
			return cobra.MinimumNArgs(1)(command, args)
		},
		ValidArgsFunction: a.completePeer,
		RunE: action(func(ctx context.Context, args []string) error {
			request, err := delegateRequest(to, lifetime, append(scope, args[min(1, len(args)):]...))
			if len(args) > 0 {
				request.Peer = config.Trim(args[0])
			} else if err == nil {
				request.Given, err = a.readDelegation(given)
			}
			if err != nil {
				return err
			}
			result, err := send(ctx, a, a.options(), sidecar.Signer, admin.Delegate, request)
			if err != nil {
				return err
			}
			return a.print(result, result.Delegation)
		}),
	}
	flags := command.Flags()
	flags.StringVar(&to, "to", "", "the `AID` of the agent that may use it (required)")
	flags.StringArrayVar(&scope, "scope", nil, "a `grant` to pass on; repeat for more (required)")
	flags.StringVar(&lifetime, "lifetime", "", "how long it lasts, as a `duration` such as 10m (default: as long as our token)")
	flags.StringVar(&given, "delegation", "", "pass on the delegation in this `file`, or - for standard input (needs drafts.chains)")
	_ = command.MarkFlagRequired("to")    // it exists
	_ = command.MarkFlagRequired("scope") // it exists
	return a.withJSON(command)
}

func delegateRequest(to, lifetime string, scope []string) (r admin.DelegateRequest, err error) {
	if r.To, err = parseAID(to); err != nil {
		return r, err
	}
	var duration config.Duration
	if err := duration.UnmarshalText([]byte(lifetime)); err != nil && lifetime != "" {
		return r, usagef("--lifetime: %v", err)
	}
	grants, err := parseGrants("scope", scope)
	r.Scope, r.Lifetime = config.Strings(grants), time.Duration(duration)
	return r, err
}

// maxDelegation leaves room for the other headers of a request.
const maxDelegation = 48 << 10

var compactJWS = regexp.MustCompile(`^[\w.-]+$`)

// readDelegation reads what delegate printed, with or without --json, however
// it has since been saved, indented or wrapped.
func (a *app) readDelegation(file string) (string, error) {
	raw, err := a.readText(file)
	if err != nil {
		return "", fmt.Errorf("--delegation: %w", err)
	}
	text := config.Trim(string(raw))
	var printed admin.Delegation
	if json.Unmarshal([]byte(text), &printed) == nil && printed.Delegation != "" {
		text = printed.Delegation
	}
	var compact bytes.Buffer
	if json.Compact(&compact, []byte(text)) == nil { // at aitp/0.1
		text = compact.String()
	} else {
		text = compactJWS.FindString(strings.Join(strings.Fields(text), ""))
	}
	if text == "" || len(text) > maxDelegation || !httpguts.ValidHeaderFieldValue(text) {
		return "", fmt.Errorf("--delegation: %s holds no delegation; it should hold only what \"aitp-peer delegate\" printed", file)
	}
	return text, nil
}

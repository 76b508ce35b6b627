// Package cli is aitp-peer's command line: one file for each command, holding
// its flags, its wording, and a call to the package that does the work.
//
// Results go to standard output, and everything else to standard error.
package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/aitp-go/aitp/internal/admin"
	"github.com/aitp-go/aitp/internal/keys"
	"github.com/aitp-go/aitp/internal/sidecar"
)

// The exit statuses.
const (
	exitOK = iota
	exitFailure
	exitUsage
)

// An app is what every command is given.
type app struct {
	dir            string
	json           bool
	stdin          io.Reader
	stdout, stderr io.Writer
}

// Run runs one command, and returns its exit status.
func Run(args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	a := &app{stdin: stdin, stdout: stdout, stderr: stderr}
	root := a.root()
	root.SetArgs(args)
	command, err := root.ExecuteC()
	if err == nil {
		return exitOK
	}
	a.say("aitp-peer: %v", err)
	if _, ran := errors.AsType[failure](err); ran {
		return exitFailure
	}
	a.say("Run \"%s --help\" for usage.", command.CommandPath())
	return exitUsage
}

func (a *app) root() *cobra.Command {
	root := &cobra.Command{
		Use:   "aitp-peer",
		Short: "Authenticate calls between agents with the Agent Identity & Trust Protocol",
		Example: `  aitp-peer init --url https://localhost:8443
  aitp-peer trust planner aid:pubkey:... --url https://localhost:9443 --grant calendar.read
  aitp-peer serve
  aitp-peer call planner /aitp/whoami`,
		Version: version(), SilenceErrors: true, SilenceUsage: true,
	}
	root.SetIn(a.stdin)
	root.SetOut(a.stdout)
	root.SetErr(a.stderr)
	root.PersistentFlags().StringVar(&a.dir, "dir", cmp.Or(os.Getenv("AITP_DIR"), "."), "the peer's `directory`, or set AITP_DIR")
	group := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title})
		for _, command := range commands {
			command.GroupID = title
			root.AddCommand(command)
		}
	}
	group("Run a peer:", a.initCommand(), a.trustCommand(), a.untrustCommand(), a.checkCommand(), a.serveCommand())
	group("Call other agents:", a.callCommand(), a.handshakeCommand(), a.delegateCommand())
	group("Operate:", a.tokensCommand(), a.revokeCommand(), a.rotateCommand(), a.auditCommand())
	group("Decide requests:", a.approvalsCommand(), a.decideCommand("approve", "Let a waiting request run", admin.Approve),
		a.decideCommand("deny", "Reject a waiting request", admin.Deny))
	group("Use the drafts:", a.bundleCommand(), a.attestationCommand(), a.presentCommand())
	group("Explore the protocol:", a.demoCommand(), a.inspectCommand(), a.conformanceCommand(), a.adapterCommand())
	return root
}

// release is set by release/build.
var release string

func version() string {
	if release != "" {
		return release
	}
	if build, ok := debug.ReadBuildInfo(); ok && build.Main.Version != "" {
		return build.Main.Version
	}
	return "(devel)"
}

// A failure is an error from a command that was used rightly.
type failure struct{ error }

// A usageError is a wrong flag or argument that only the command could see.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// action adapts a command's work to cobra, whose own errors are all about usage.
func action(work func(ctx context.Context, args []string) error) func(*cobra.Command, []string) error {
	return func(command *cobra.Command, args []string) error {
		err := work(command.Context(), args)
		if _, usage := errors.AsType[usageError](err); usage || err == nil {
			return err
		}
		return failure{err}
	}
}

// either returns a command that only offers a choice of two others.
func either(name, short string, one, other *cobra.Command) *cobra.Command {
	command := &cobra.Command{
		Use: fmt.Sprintf("%s {%s | %s}", name, one.Name(), other.Name()), Short: short, Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			return usagef("choose %s %s or %[1]s %[3]s", name, one.Name(), other.Name())
		},
	}
	command.AddCommand(one, other)
	return command
}

// arguments requires exactly these.
func arguments(names ...string) cobra.PositionalArgs {
	return func(command *cobra.Command, args []string) error {
		if len(args) < len(names) {
			return fmt.Errorf("%s is missing: %s", names[len(args)], command.UseLine())
		}
		if len(args) > len(names) {
			return fmt.Errorf("there are too many arguments: %s", command.UseLine())
		}
		return nil
	}
}

func (a *app) options() sidecar.Options {
	return sidecar.Options{Dir: a.dir, Log: a.stderr, Prompt: keys.Terminal}
}

// quietly is options for a command that is not worth a passphrase.
func (a *app) quietly() sidecar.Options { return sidecar.Options{Dir: a.dir, Log: a.stderr} }

// connected calls use with the running peer, or else with one in this process.
func (a *app) connected(ctx context.Context, o sidecar.Options, need sidecar.Need, use func(*admin.Client) error) error {
	client, done, err := sidecar.Connect(ctx, o, need)
	if err != nil {
		return err
	}
	err = use(client)
	if closing := done(); closing != nil {
		a.warn(closing.Error())
	}
	return err
}

// send runs one operation.
func send[Request, Result any](ctx context.Context, a *app, o sidecar.Options, need sidecar.Need,
	operation admin.Operation[Request, Result], request Request,
) (result Result, err error) {
	err = a.connected(ctx, o, need, func(client *admin.Client) (err error) {
		result, err = operation.Send(ctx, client, request)
		return err
	})
	return result, err
}

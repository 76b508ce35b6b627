package cli

import (
	"path/filepath"
	"regexp"
	"strings"

	"github.com/spf13/cobra"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/config"
	"github.com/aitp-go/aitp/internal/keys"
	"github.com/aitp-go/aitp/internal/textfile"
)

func parseAID(text string) (aid.AID, error) {
	id, err := aid.Parse(config.Trim(text))
	if err != nil {
		return id, usagef("that is not an AID (%v); its owner can print it with: aitp-peer check", err)
	}
	return id, nil
}

// parseGrants reads a flag that may be repeated, or hold a list with commas.
func parseGrants(flag string, values []string) (grants []config.Grant, err error) {
	for _, value := range values {
		for name := range strings.SplitSeq(value, ",") {
			var grant config.Grant
			if err := grant.UnmarshalText([]byte(config.Trim(name))); err != nil {
				return nil, usagef("--%s: %v", flag, err)
			}
			grants = append(grants, grant)
		}
	}
	return grants, nil
}

// readText reads a file as people save it, or standard input for "-".
func (a *app) readText(file string) ([]byte, error) {
	if file == "-" {
		return textfile.ReadFrom(a.stdin)
	}
	return textfile.Read(file)
}

// keyFlags describe a new key, for init and rotate.
type keyFlags struct {
	from, algorithm string
	encrypt         bool
}

func (k *keyFlags) addTo(command *cobra.Command) {
	flags := command.Flags()
	flags.StringVar(&k.from, "key", "", "use an existing `key`: a file, credential:NAME, ssh-agent:KEY or a pkcs11: URI")
	flags.StringVar(&k.algorithm, "alg", "", "the key's `algorithm`: ed25519 or p256")
	flags.BoolVar(&k.encrypt, "encrypt", false, "store the key encrypted with a passphrase")
}

// keyScheme matches a reference to a key that is not a file.
var keyScheme = regexp.MustCompile(`^(?i)(credential|ssh-agent|pkcs11):`)

func (k *keyFlags) spec() (spec keys.Spec, err error) {
	spec = keys.Spec{From: config.Trim(k.from), Encrypt: k.encrypt}
	spec.Algorithm = aid.Algorithm(strings.ReplaceAll(strings.ToLower(k.algorithm), "-", ""))
	if spec.Algorithm != "" && spec.Algorithm != aid.Ed25519 && spec.Algorithm != aid.P256 {
		return spec, usagef("--alg is %s or %s, not %q", aid.Ed25519, aid.P256, k.algorithm)
	}
	if spec.From != "" && !keyScheme.MatchString(spec.From) {
		spec.From, err = filepath.Abs(spec.From) // a running peer has another working directory
	}
	return spec, err
}

// completePeer completes a first argument with the rules' names.
func (a *app) completePeer(_ *cobra.Command, args []string, _ string) (names []string, _ cobra.ShellCompDirective) {
	if c, err := config.Load(a.dir); err == nil && len(args) == 0 {
		for _, rule := range c.Peers {
			names = append(names, rule.Name)
		}
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}

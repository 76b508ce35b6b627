package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/config"
	"github.com/aitp-go/aitp/internal/durable"
	"github.com/aitp-go/aitp/internal/keys"
	"github.com/aitp-go/aitp/internal/sidecar"
)

func (a *app) initCommand() *cobra.Command {
	var draft config.Draft
	var key keyFlags
	command := &cobra.Command{
		Use:   "init --url URL",
		Short: "Make a peer's key and config, and print its AID",
		Long:  "Init writes a key, a self-signed tls.crt over it and aitp-peer.yaml, and prints the AID.\nIt never overwrites a key or a config.",
		Args:  arguments(),
		RunE:  action(func(context.Context, []string) error { return a.initialize(draft, key) }),
	}
	flags := command.Flags()
	flags.StringVar(&draft.URL, "url", "", "the `URL` at which others reach this peer (required)")
	flags.StringVar(&draft.Listen, "listen", "", "the `address` to listen on (default: the URL's port)")
	flags.StringVar(&draft.Upstream, "upstream", "", "the local agent's `URL`: http://HOST:PORT or unix:///PATH")
	flags.StringVar(&draft.Egress, "egress", "", "the loopback `address` at which the agent calls others")
	flags.StringSliceVar(&draft.Revisions, "revision", nil, "a protocol `revision` to speak; repeat for more (default aitp/0.3)")
	flags.StringVar(&draft.PassphraseFile, "passphrase-file", "", "the `file`, or credential:NAME, with the key's passphrase or PIN")
	key.addTo(command)
	return a.withJSON(command)
}

func (a *app) initialize(draft config.Draft, key keyFlags) error {
	c, spec, err := a.plan(&draft, key)
	if err != nil {
		return err
	}
	path := c.Path(config.FileName)
	if _, err := os.Lstat(path); err == nil {
		return fmt.Errorf("%s exists, and neither it nor its key is ever overwritten; use another --dir, or rotate", path)
	}
	if err := durable.MakeDir(a.dir); err != nil {
		return err
	}
	ring := keys.NewRing(keys.Config{Dir: a.dir, URL: c.URL, PassphraseFile: c.PassphraseFile, Prompt: keys.Terminal})
	ref, set, err := ring.Init(spec)
	if err != nil {
		return err
	}
	draft.Key, draft.Listen = ref, string(c.Listen)
	text, err := draft.Text()
	if err == nil {
		err = durable.Create(path, text)
	}
	if err != nil {
		return fmt.Errorf("the key is in %s, but there is no config: %w", c.Path(ref), err)
	}
	id := set.Current.AID()
	a.warn(append(c.Warnings(), set.Warnings...)...)
	a.say("Wrote %s. Give the AID to each partner, who runs:\n  aitp-peer trust NAME AID --url %s", path, c.URL)
	return a.print(struct {
		AID aid.AID `json:"aid"`
	}{id}, id.String())
}

// plan checks the flags before anything is written.
func (a *app) plan(draft *config.Draft, key keyFlags) (c *config.Config, spec keys.Spec, err error) {
	if draft.URL == "" {
		return nil, spec, usagef("--url is missing: say where others will reach this peer, such as https://localhost:8443")
	}
	if spec, err = key.spec(); err != nil {
		return nil, spec, err
	}
	if file := draft.PassphraseFile; file != "" && !keyScheme.MatchString(file) {
		if draft.PassphraseFile, err = filepath.Abs(file); err != nil {
			return nil, spec, err
		}
	}
	text, err := draft.Text()
	if err == nil {
		c, err = config.Parse(a.dir, text)
	}
	if err == nil {
		err = sidecar.Validate(c)
	}
	if fault, ok := errors.AsType[*config.Error](err); ok {
		return nil, spec, usagef("--%s: %w", strings.Replace(fault.Key, "revisions", "revision", 1), fault.Err)
	}
	if err != nil {
		return nil, spec, err
	}
	if spec, err = sidecar.Fit(spec, c); err != nil {
		return nil, spec, usageError{err}
	}
	return c, spec, nil
}

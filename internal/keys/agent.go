package keys

import (
	"cmp"
	"crypto"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"

	"github.com/aitp-go/aitp/aid"
)

const socketOption = "?socket="

// An agentSigner is an Ed25519 key in ssh-agent. P-256 cannot work there: an
// agent hashes what it signs, and AITP signs digests. Each signature has its
// own connection, so a restarted agent is found again.
type agentSigner struct {
	socket string
	key    ssh.PublicKey
	public crypto.PublicKey
}

// openAgent finds the key that ref names by fingerprint, comment or AID, or
// else the agent's only one. It also returns a reference by fingerprint.
func openAgent(ref string) (crypto.Signer, string, error) {
	name, socket, explicit := strings.Cut(strings.TrimPrefix(ref, agentScheme), socketOption)
	address := cmp.Or(socket, os.Getenv("SSH_AUTH_SOCK"))
	if address == "" {
		return nil, "", errors.New("ssh-agent: SSH_AUTH_SOCK is not set; set it, or add " + socketOption + "PATH to the key's reference")
	}
	listed, err := callAgent(address, agent.Agent.List)
	if err != nil {
		return nil, "", err
	}
	var matches []agentSigner
	var choices []string
	for _, entry := range listed {
		key, err := ssh.ParsePublicKey(entry.Blob)
		convertible, ok := key.(ssh.CryptoPublicKey)
		if err != nil || !ok || key.Type() != ssh.KeyAlgoED25519 {
			continue
		}
		id, err := aid.FromPublic(convertible.CryptoPublicKey())
		if err != nil {
			return nil, "", err
		}
		fingerprint := ssh.FingerprintSHA256(key)
		choices = append(choices, fmt.Sprintf("%s%s %q", agentScheme, fingerprint, entry.Comment))
		if slices.Contains([]string{"", fingerprint, entry.Comment, id.String()}, name) {
			matches = append(matches, agentSigner{address, key, convertible.CryptoPublicKey()})
		}
	}
	if len(choices) == 0 {
		return nil, "", errors.New("ssh-agent holds no Ed25519 key; add one with ssh-add")
	}
	if len(matches) != 1 {
		return nil, "", fmt.Errorf("ssh-agent: %d Ed25519 keys match %q; name one of: %s", len(matches), name, strings.Join(choices, ", "))
	}
	exact := agentScheme + ssh.FingerprintSHA256(matches[0].key)
	if explicit {
		exact += socketOption + socket
	}
	return matches[0], exact, nil
}

func (s agentSigner) Public() crypto.PublicKey { return s.public }

func (s agentSigner) Sign(_ io.Reader, message []byte, opts crypto.SignerOpts) ([]byte, error) {
	if opts.HashFunc() != 0 {
		return nil, errors.New("ssh-agent signs only whole messages")
	}
	signature, err := callAgent(s.socket, func(a agent.Agent) (*ssh.Signature, error) { return a.Sign(s.key, message) })
	if err != nil {
		return nil, err
	}
	return signature.Blob, nil
}

func callAgent[T any](socket string, call func(agent.Agent) (T, error)) (result T, err error) {
	defer func() {
		// The client panics when an answer is of the wrong type.
		if recover() != nil {
			err = errors.New("it gave an answer that does not fit the request")
		}
		if err != nil {
			err = fmt.Errorf("ssh-agent: %w", err)
		}
	}()
	conn, err := net.DialTimeout("unix", socket, signerTimeout) //nolint:gosec // the operator's own agent
	if err != nil {
		return result, err
	}
	defer conn.Close()
	if err := conn.SetDeadline(time.Now().Add(signerTimeout)); err != nil {
		return result, err
	}
	// Given no Close method, the client starts no goroutine.
	return call(agent.NewClient(struct{ io.ReadWriter }{conn}))
}

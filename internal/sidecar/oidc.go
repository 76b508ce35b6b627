package sidecar

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"time"

	"github.com/aitp-go/aitp/identity"
	"github.com/aitp-go/aitp/internal/config"
	"github.com/aitp-go/aitp/internal/textfile"
	"github.com/aitp-go/aitp/internal/wire"
)

const (
	mintTimeout = 10 * time.Second
	maxMinting  = 8 // commands at once
	maxJWT      = 32 << 10
)

// prover returns how the peer proves who it is. Nil means by its key.
func prover(c *config.Config) identity.Prover {
	oidc := c.Identity.OIDC
	if oidc.Issuer == "" {
		return nil
	}
	m := minter{oidc, c.Path("."), make(chan struct{}, maxMinting)}
	return identity.OIDC{Issuer: oidc.Issuer, Subject: oidc.Subject, Mint: m.mint}
}

// A minter runs the operator's command for each JWT.
type minter struct {
	config.OIDCIdentity
	dir     string
	running chan struct{}
}

func (m minter) mint(ctx context.Context, claims identity.JWTClaims) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, mintTimeout)
	defer cancel()
	jwt, err := m.run(ctx, claims)
	if err != nil {
		return "", fmt.Errorf("identity.oidc.command (%s): %w", m.Command[0], errors.Join(ctx.Err(), err))
	}
	return jwt, nil
}

// run passes the claims in the environment, which other users cannot read. It
// quotes none of the command's output, which may hold the JWT or the nonce.
func (m minter) run(ctx context.Context, claims identity.JWTClaims) (string, error) {
	select {
	case m.running <- struct{}{}:
		defer func() { <-m.running }()
	case <-ctx.Done():
		return "", errors.New("too many copies are running")
	}
	var output boundedBuffer
	command := exec.CommandContext(ctx, m.Command[0], m.Command[1:]...)
	command.Dir, command.Stdout, command.WaitDelay = m.dir, &output, time.Second
	command.Env = append(os.Environ(), "AITP_ISSUER="+m.Issuer, "AITP_SUBJECT="+m.Subject,
		"AITP_AUDIENCE="+claims.Audience, "AITP_NONCE="+claims.Nonce, "AITP_JKT="+claims.Thumbprint)
	if err := command.Run(); err != nil {
		return "", fmt.Errorf("%w; run it by hand to see why", err)
	}
	text, _ := textfile.Decode(output.text) // no text, no JWT
	if jwt := string(bytes.TrimSpace(text)); wire.IsJWS(jwt) {
		return jwt, nil
	}
	return "", errors.New("it must print one JWT and nothing else")
}

type boundedBuffer struct{ text []byte }

func (b *boundedBuffer) Write(p []byte) (int, error) {
	if len(b.text)+len(p) > maxJWT {
		return 0, fmt.Errorf("it printed more than %d bytes", maxJWT)
	}
	b.text = append(b.text, p...)
	return len(p), nil
}

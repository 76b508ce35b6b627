package sidecar

import (
	"context"
	"net/http"
	"time"

	"github.com/aitp-go/aitp/delegation"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/internal/admin"
)

// admin returns the handler of each command.
func (s *sidecar) admin() *admin.Server {
	server := &admin.Server{Calls: http.HandlerFunc(s.serveEgress)}
	admin.Reload.Handle(server, s.applyEdit)
	admin.Handshake.Handle(server, s.handshake)
	admin.Delegate.Handle(server, s.delegate)
	admin.Tokens.Handle(server, s.tokens)
	admin.Revoke.Handle(server, s.revoke)
	admin.Rotate.Handle(server, s.rotate)
	s.approvals.handle(server)
	s.handleDrafts(server)
	return server
}

// applyEdit follows a command's edit of the config. A stopped peer has nothing
// to apply. If it has no key either, the record is left to its next start,
// rather than be written unsigned.
func (s *sidecar) applyEdit(_ context.Context, r admin.ReloadRequest) (warnings []string, _ error) {
	if s.standIn == nil {
		return s.reload(r.Reason)
	}
	if a := s.current.Load(); a.keys != nil {
		warnings = s.recordDone(policyRecord(a.config, r.Reason))
	}
	return warnings, nil
}

func (s *sidecar) handshake(ctx context.Context, r admin.HandshakeRequest) (admin.HeldToken, error) {
	url, err := s.current.Load().egress.URL(r.Peer)
	if err != nil {
		return admin.HeldToken{}, err
	}
	token, err := s.peer.Handshake(ctx, url)
	if err != nil {
		return admin.HeldToken{}, err
	}
	return admin.HeldToken{Token: token.Encoded(), ID: token.ID(), Issuer: token.Issuer(), Grants: token.Grants(), Expires: token.Expires().UTC()}, nil
}

func (s *sidecar) delegate(ctx context.Context, r admin.DelegateRequest) (admin.Delegation, error) {
	claims := delegation.Claims{To: r.To, Scope: r.Scope}
	if r.Lifetime > 0 {
		claims.Expires = time.Now().Add(r.Lifetime)
	}
	if r.Given != "" {
		return s.redelegate(ctx, r.Given, claims)
	}
	url, err := s.current.Load().egress.URL(r.Peer)
	if err != nil {
		return admin.Delegation{}, err
	}
	encoded, err := s.peer.Delegate(ctx, url, claims)
	return admin.Delegation{Delegation: encoded}, err
}

func (s *sidecar) tokens(ctx context.Context, _ admin.Done) ([]admin.IssuedToken, error) {
	records, err := s.peer.Tokens(ctx)
	return describe(records), err
}

func (s *sidecar) revoke(ctx context.Context, r admin.RevokeRequest) (admin.Revoked, error) {
	var records []denylist.Record
	var err error
	if r.Peer != "" {
		records, err = s.peer.RevokePeer(ctx, r.Peer)
	} else {
		records, err = s.peer.Revoke(ctx, r.IDs...)
	}
	if err != nil {
		return admin.Revoked{}, err
	}
	tokens := describe(records)
	return admin.Revoked{Tokens: tokens, Warnings: s.recordDone(revocations(tokens)...)}, nil
}

func describe(records []denylist.Record) []admin.IssuedToken {
	tokens := make([]admin.IssuedToken, len(records))
	for i, r := range records {
		tokens[i] = admin.IssuedToken{
			ID: r.ID, Peer: r.Peer, Subject: r.Subject, Issuer: r.Issuer, Grants: r.Grants,
			Issued: r.Issued.UTC(), Expires: r.Expires.UTC(), Revoked: r.Revoked.UTC().Truncate(time.Second),
		}
		if r.Source != "" {
			tokens[i].DelegatedBy = r.Principal.AID
		}
	}
	return tokens
}

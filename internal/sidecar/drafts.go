package sidecar

import (
	"context"
	"fmt"
	"strings"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/delegation"
	"github.com/aitp-go/aitp/internal/admin"
	"github.com/aitp-go/aitp/internal/config"
)

func (s *sidecar) handleDrafts(server *admin.Server) {
	admin.SignBundle.Handle(server, s.signBundle)
	admin.VerifyBundle.Handle(server, s.verifyBundle)
	admin.Attest.Handle(server, s.attest)
	admin.VerifyAttestation.Handle(server, s.verifyAttestation)
	admin.Present.Handle(server, s.present)
}

func (s *sidecar) drafts() config.Drafts { return s.current.Load().config.Drafts }

func errOff(key string) error {
	return fmt.Errorf("this is a draft, and is off; add drafts: {%s: true} to %s, and reload a running peer", key, config.FileName)
}

// draftURL returns where a rule's agent is, if the draft with this key is on.
func (s *sidecar) draftURL(on bool, key, name string) (string, error) {
	if !on {
		return "", errOff(key)
	}
	return s.current.Load().egress.URL(name)
}

func (s *sidecar) redelegate(ctx context.Context, given string, claims delegation.Claims) (admin.Delegation, error) {
	if !s.drafts().Chains {
		return admin.Delegation{}, errOff("chains")
	}
	encoded, err := s.peer.Redelegate(ctx, given, claims)
	return admin.Delegation{Delegation: encoded}, err
}

func (s *sidecar) signBundle(ctx context.Context, members []aid.AID) (admin.Document, error) {
	if !s.drafts().Bundles {
		return nil, errOff("bundles")
	}
	return s.peer.SignBundle(ctx, members...)
}

func (s *sidecar) verifyBundle(ctx context.Context, e admin.Evidence) (admin.Session, error) {
	url, err := s.draftURL(s.drafts().Bundles, "bundles", e.Peer)
	if err != nil {
		return admin.Session{}, err
	}
	id, members, err := s.peer.VerifyBundle(ctx, url, e.Document)
	session := admin.Session{ID: id}
	for _, member := range members {
		session.Members = append(session.Members, admin.Member(member))
	}
	return session, err
}

func (s *sidecar) attest(ctx context.Context, statement admin.Statement) (admin.Document, error) {
	if !s.drafts().Attestations {
		return nil, errOff("attestations")
	}
	encoded, err := s.peer.Attest(ctx, statement.Key, statement.Value)
	return admin.Document(encoded), err
}

func (s *sidecar) verifyAttestation(ctx context.Context, e admin.Evidence) (admin.Attested, error) {
	url, err := s.draftURL(s.drafts().Attestations, "attestations", e.Peer)
	if err != nil {
		return admin.Attested{}, err
	}
	a, err := s.peer.VerifyAttestation(ctx, url, string(e.Document), e.Key)
	return admin.Attested{Statement: admin.Statement{Key: a.Key, Value: a.Statement}, ID: a.ID, Issuer: a.Issuer, Expires: a.Expires.UTC()}, err
}

func (s *sidecar) present(ctx context.Context, r admin.PresentRequest) (admin.Document, error) {
	url, err := s.draftURL(s.drafts().Admission, "admission", r.Peer)
	if err != nil {
		return nil, err
	}
	return s.peer.Present(ctx, strings.TrimSuffix(url, "/")+r.Path)
}

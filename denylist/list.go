package denylist

import (
	"strings"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/wire"
)

// MaxListSize is the size of the largest revocation list that [Verify] reads.
const MaxListSize = 16 << 20

// An Entry names one revoked token.
type Entry struct {
	ID      string
	Revoked time.Time
	Reason  string // optional, and never a basis for a decision
}

// Claims are the contents of a revocation list.
type Claims struct {
	Revision           aitp.Revision
	Published, Expires time.Time
	Entries            []Entry
}

// A List is a revocation list whose signature has been verified.
type List struct {
	claims  Claims
	issuer  aid.AID
	revoked map[string]bool
}

// listCodec is what differs between revisions.
type listCodec struct {
	isID func(string) bool
	// signedWrapped also accepts a signature over the list in its wrapper,
	// which early implementations made.
	signedWrapped bool
}

var listCodecs = map[aitp.Revision]listCodec{
	aitp.V01: {isID: func(id string) bool { return wire.IsUUID(strings.ToLower(id)) }, signedWrapped: true},
	aitp.V03: {isID: wire.IsID},
}

// Sign writes key's revocation list, as it is served.
func Sign(key *aid.Key, c Claims) ([]byte, error) {
	if !c.Revision.Supported() || !wire.Allows(c.Revision, aid.Name{AID: key.AID()}) {
		return nil, aitp.Errorf(aitp.ErrUnknownVersion, "a %s key cannot sign at revision %q", key.AID().Algorithm(), c.Revision)
	}
	if c.Published.Unix() < 0 || c.Expires.Unix() < 1 {
		return nil, aitp.Errorf(aitp.ErrRevocationSnapshotInvalid, "a list needs its times of publication and expiry")
	}
	for i, e := range c.Entries {
		if !wire.IsID(e.ID) || e.Revoked.Unix() < 0 {
			return nil, aitp.Errorf(aitp.ErrRevocationSnapshotInvalid, "entry %d needs a lower-case UUID v4 and a time", i)
		}
	}
	body := wire.Build(
		wire.String("version", string(c.Revision)), wire.String("issuer", key.AID().String()),
		wire.Time("published_at", c.Published), wire.Time("expires_at", c.Expires),
		wire.Raw("entries", wire.Array(c.Entries, func(out []byte, e Entry) []byte {
			return append(out, wire.Build(wire.String("jti", e.ID), wire.Time("revoked_at", e.Revoked), wire.Optional("reason", e.Reason))...)
		})))
	signature, err := wire.Sign(key, body)
	if err != nil {
		return nil, err
	}
	return wire.Build(wire.Raw("revocation_list", body), signature.As("signature")), nil
}

// Verify checks a list's structure, and that it is issuer's
// (RFC-AITP-0008 §1.5). Whether it is fresh is for [Policy.Decide].
func Verify(document []byte, issuer *aid.PublicKey, revisions ...aitp.Revision) (*List, error) {
	const invalid = aitp.ErrRevocationSnapshotInvalid
	if len(document) > MaxListSize {
		return nil, aitp.Errorf(invalid, "the list is larger than %d bytes", MaxListSize)
	}
	wrapper, err := wire.Parse(document)
	if err != nil {
		return nil, &aitp.Error{Code: invalid, Cause: err}
	}
	for name := range wrapper.Members() {
		wrapper.Check(name == "revocation_list" || name == "signature", "the wrapper", "hold only revocation_list and signature")
	}
	body := wrapper.Object("revocation_list")
	rev, ok := body.Revision("version", revisions)
	if !ok {
		return nil, aitp.Errorf(invalid, "revocation_list.version must be one of %v", revisions)
	}
	list, signature := decodeList(body, rev), wrapper.Signature("signature", rev)
	if err := wrapper.Finish(invalid); err != nil {
		return nil, err
	}
	if list.issuer != issuer.AID() {
		if _, err := list.issuer.PublicKey(); err != nil {
			return nil, aitp.Errorf(invalid, "revocation_list.issuer: %w", err)
		}
	}
	signed := signature.VerifyObject(issuer, body) || listCodecs[rev].signedWrapped && signature.VerifyObject(issuer, wrapper)
	if !signed || list.issuer != issuer.AID() {
		return nil, aitp.Errorf(aitp.ErrRevocationSnapshotSignatureInvalid, "the list is not signed by %s", issuer.AID())
	}
	return list, nil
}

func decodeList(o wire.Object, rev aitp.Revision) *List {
	list := &List{
		claims:  Claims{Revision: rev, Published: o.Time("published_at", 0), Expires: o.Time("expires_at", 1)},
		issuer:  o.Name("issuer", rev).AID,
		revoked: map[string]bool{},
	}
	o.Extensions("extensions")
	for _, item := range o.Objects("entries") {
		e := Entry{ID: item.String("jti"), Revoked: item.Time("revoked_at", 0)}
		item.Check(listCodecs[rev].isID(e.ID), "jti", "be a token's ID")
		if item.Has("reason") {
			e.Reason = item.String("reason")
		}
		list.claims.Entries = append(list.claims.Entries, e)
		list.revoked[strings.ToLower(e.ID)] = true
	}
	return list
}

// Claims returns the list's contents. Do not change its entries.
func (l *List) Claims() Claims { return l.claims }

// Issuer returns the agent that signed the list.
func (l *List) Issuer() aid.AID { return l.issuer }

// Contains reports whether the list names the token with this ID.
func (l *List) Contains(id string) bool { return l.revoked[id] }

// Newer returns whichever list was published later, so that a replayed list
// cannot undo a revocation. Within one second, the longer list is the later.
// Either may be nil.
func Newer(a, b *List) *List {
	switch {
	case a == nil:
		return b
	case b == nil, a.claims.Published.After(b.claims.Published),
		a.claims.Published.Equal(b.claims.Published) && len(a.revoked) >= len(b.revoked):
		return a
	}
	return b
}

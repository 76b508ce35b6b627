// Package record is the stored form of an issued token's record, which the
// bbolt and Redis stores share.
//
// Version 1 is these fields, with integers in big-endian order:
//
//	version                          1 byte
//	id, issuer, subject              text
//	principal: aid, type, issuer,
//	  subject                        text
//	peer, source                     text
//	degraded                         1 byte, 0 or 1
//	issued, expires, revoked         8 bytes of Unix seconds, 4 of nanoseconds
//	hops: id, issuer, manifest URL   text, each hop after a byte 1; then a byte 0
//	grants                           text, until the end
//
// Text is a 3-byte length and that many bytes. An AID is in its usual spelling.
package record

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/crypto/cryptobyte"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/manifest"
)

const version = 1

var errMalformed = errors.New("a token's record is malformed")

// Encode returns the stored form of r.
func Encode(r *denylist.Record) ([]byte, error) {
	b := cryptobyte.NewBuilder(make([]byte, 0, 384))
	text := func(fields ...string) {
		for _, s := range fields {
			b.AddUint24LengthPrefixed(func(b *cryptobyte.Builder) { b.AddBytes([]byte(s)) })
		}
	}
	p := r.Principal
	b.AddUint8(version)
	text(r.ID, r.Issuer.String(), r.Subject.String(), p.AID.String(), string(p.Type), p.Issuer, p.Subject, r.Peer, r.Source)
	if p.Degraded {
		b.AddUint8(1)
	} else {
		b.AddUint8(0)
	}
	for _, t := range []time.Time{r.Issued, r.Expires, r.Revoked} {
		b.AddUint64(uint64(t.Unix()))       //nolint:gosec // two's complement
		b.AddUint32(uint32(t.Nanosecond())) //nolint:gosec // under a billion
	}
	for _, hop := range r.Hops {
		b.AddUint8(1)
		text(hop.ID, hop.Issuer.String(), hop.ManifestURL)
	}
	b.AddUint8(0)
	text(r.Grants...)
	return b.Bytes()
}

// Decode reads exactly what [Encode] writes. The result does not refer to data.
func Decode(data []byte) (*denylist.Record, error) {
	if len(data) == 0 {
		return nil, errMalformed
	}
	if data[0] != version {
		return nil, fmt.Errorf("a token's record has version %d, and this release reads version %d", data[0], version)
	}
	d, r := decoder{rest: data[1:]}, &denylist.Record{}
	p := &r.Principal
	r.ID, r.Issuer, r.Subject = d.text(), d.aid(), d.aid()
	p.AID, p.Type, p.Issuer, p.Subject = d.aid(), manifest.IdentityType(d.text()), d.text(), d.text()
	r.Peer, r.Source, p.Degraded = d.text(), d.text(), d.flag()
	r.Issued, r.Expires, r.Revoked = d.time(), d.time(), d.time()
	for d.flag() && !d.failed {
		r.Hops = append(r.Hops, denylist.Hop{ID: d.text(), Issuer: d.aid(), ManifestURL: d.text()})
	}
	for !d.failed && !d.rest.Empty() {
		r.Grants = append(r.Grants, d.text())
	}
	if d.failed {
		return nil, errMalformed
	}
	return r, nil
}

// A decoder remembers that a read failed, so that its caller checks once.
type decoder struct {
	rest   cryptobyte.String
	failed bool
}

func (d *decoder) need(ok bool) { d.failed = d.failed || !ok }

func (d *decoder) text() string {
	var s cryptobyte.String
	d.need(d.rest.ReadUint24LengthPrefixed(&s))
	return string(s)
}

// aid leaves the curve point unchecked: that was done before the token was
// issued, and a stored AID is only compared.
func (d *decoder) aid() aid.AID {
	s := d.text()
	if s == "" {
		return aid.AID{}
	}
	name, err := aid.ParseName(s)
	d.need(err == nil && !name.Tagged)
	return name.AID
}

func (d *decoder) flag() bool {
	var b uint8
	d.need(d.rest.ReadUint8(&b) && b <= 1)
	return b == 1
}

func (d *decoder) time() time.Time {
	var seconds uint64
	var nanoseconds uint32
	d.need(d.rest.ReadUint64(&seconds) && d.rest.ReadUint32(&nanoseconds) && nanoseconds < 1e9)
	t := time.Unix(int64(seconds), int64(nanoseconds))
	if t.IsZero() {
		return time.Time{}
	}
	return t
}

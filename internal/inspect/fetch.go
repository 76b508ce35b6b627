package inspect

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/manifest"
)

const fetchTimeout = 15 * time.Second

// Fetch explains what is at a URL, or an agent's manifest if the URL has no
// path. It sends nothing but the request, so it reads from any server, and
// reports the server's certificate as one more check. Nil roots are the system's.
func Fetch(ctx context.Context, target string, roots *x509.CertPool, now time.Time) (Report, error) {
	u, err := url.Parse(target)
	if err != nil || u.User != nil || !wire.IsEndpoint(target) {
		return Report{}, errors.New("the URL must be https, or http on loopback, with no user name or password")
	}
	if u.Path == "" || u.Path == "/" {
		u.Path = manifest.Path
	}
	body, state, err := get(ctx, u)
	if err != nil {
		return Report{}, err
	}
	r, err := Explain(body, now)
	if err == nil && state != nil {
		r.checkCertificate(u.Hostname(), state.PeerCertificates, roots, now)
	}
	return r, err
}

func get(ctx context.Context, u *url.URL) ([]byte, *tls.ConnectionState, error) {
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, u.String(), nil)
	if err != nil {
		return nil, nil, err
	}
	transport := &http.Transport{DisableKeepAlives: true, TLSClientConfig: &tls.Config{
		MinVersion:         tls.VersionTLS13,
		InsecureSkipVerify: true, //nolint:gosec // checkCertificate verifies it, once the signer is known
	}}
	response, err := transport.RoundTrip(request)
	if err != nil {
		return nil, nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, nil, fmt.Errorf("GET %s: HTTP status %d", u, response.StatusCode)
	}
	body, err := io.ReadAll(io.LimitReader(response.Body, denylist.MaxListSize+1))
	if len(body) > denylist.MaxListSize {
		err = fmt.Errorf("GET %s: larger than any AITP artefact", u)
	}
	return body, response.TLS, err
}

// checkCertificate passes what a peer could accept: a certificate from a
// trusted authority, or one over the key that signed the artefact.
func (r *Report) checkCertificate(host string, chain []*x509.Certificate, roots *x509.CertPool, now time.Time) {
	id, err := aid.FromPublic(chain[0].PublicKey)
	if err == nil && slices.ContainsFunc(r.Fields, func(f Field) bool {
		name, _ := aid.ParseName(f.Value) // any other text matches no key
		return (f.Name == "aid" || f.Name == "issuer") && name.AID == id
	}) {
		r.judge(nil, stepOf("TLS certificate holds this AID's key, so a rule with this AID and URL accepts it"))
		return
	}
	options := x509.VerifyOptions{DNSName: host, Roots: roots, Intermediates: x509.NewCertPool(), CurrentTime: now}
	for _, intermediate := range chain[1:] {
		options.Intermediates.AddCert(intermediate)
	}
	_, err = chain[0].Verify(options)
	r.judge(err, stepOf("TLS certificate chains to a trusted root"))
}

package config

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"strings"

	"github.com/spiffe/go-spiffe/v2/bundle/spiffebundle"
	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"

	"github.com/aitp-go/aitp/identity"
	"github.com/aitp-go/aitp/internal/socket"
	"github.com/aitp-go/aitp/internal/textfile"
	"github.com/aitp-go/aitp/peer"
)

// Drafts turns on what lies beyond the core protocol; see [peer.Drafts].
type Drafts struct {
	Chains       bool     `yaml:"chains,omitempty"`
	MaxHops      Count    `yaml:"max_hops,omitempty"`
	Renewal      bool     `yaml:"renewal,omitempty"`
	SPIFFE       SPIFFE   `yaml:"spiffe,omitempty"`
	A2A          bool     `yaml:"a2a,omitempty"`
	A2APaths     []string `yaml:"a2a_paths,flow,omitempty"`
	Bundles      bool     `yaml:"bundles,omitempty"`
	Attestations bool     `yaml:"attestations,omitempty"`
	Admission    bool     `yaml:"admission,omitempty"`
}

// SPIFFE says where trust domains and this peer's own SVID come from. The
// Workload API supplies whichever has no files.
type SPIFFE struct {
	WorkloadAPI Address       `yaml:"workload_api,omitempty" restart:""`
	Domains     []TrustDomain `yaml:"domains,omitempty"`
	ID          string        `yaml:"id,omitempty" restart:""`
	Cert        string        `yaml:"cert,omitempty"`
	Key         string        `yaml:"key,omitempty"`
}

// A TrustDomain has its bundle in a file: a SPIFFE bundle, or PEM roots.
type TrustDomain struct {
	Name   string `yaml:"name"`
	Bundle string `yaml:"bundle"`
}

func (d *Drafts) check() error {
	switch {
	case d.MaxHops != 0 && !d.Chains:
		return errors.New("max_hops needs chains: true")
	case len(d.A2APaths) > 0 && !d.A2A:
		return errors.New("a2a_paths needs a2a: true")
	}
	return nil
}

func (s *SPIFFE) check() error {
	id, err := spiffeid.FromString(s.ID)
	switch {
	case s.ID != "" && (err != nil || id.Path() == ""):
		return errors.New("id must name one workload, as spiffe://example.org/calendar does")
	case (s.Cert == "") != (s.Key == "") || s.Cert != "" && s.ID == "":
		return errors.New("cert and key go together, with the id that they prove")
	case s.WorkloadAPI == "" && s.SVIDFromAPI():
		return errors.New("id needs either cert and key, or workload_api")
	case s.WorkloadAPI != "" && !strings.HasPrefix(string(s.WorkloadAPI), socket.Scheme):
		return errors.New("workload_api must be a Unix socket, such as unix:///run/spire/agent.sock")
	case s.WorkloadAPI != "" && len(s.Domains) > 0 && !s.SVIDFromAPI():
		return errors.New("workload_api would supply nothing; remove it, or the files")
	}
	return nil
}

// SVIDFromAPI reports whether this peer presents an SVID that is not in a file.
func (s SPIFFE) SVIDFromAPI() bool { return s.ID != "" && s.Cert == "" }

// BundlesFromAPI reports whether the Workload API says which domains to trust.
func (s SPIFFE) BundlesFromAPI() bool { return s.WorkloadAPI != "" && len(s.Domains) == 0 }

func (t *TrustDomain) check() error {
	if _, err := spiffeid.TrustDomainFromString(t.Name); err != nil || t.Bundle == "" {
		return errors.New("a trust domain needs a name, such as example.org, and the file of its bundle")
	}
	return nil
}

// library leaves SPIFFE's bundles empty, so that they trust nobody until read.
func (d Drafts) library() peer.Drafts {
	drafts := peer.Drafts{
		Chains: d.Chains, MaxHops: int(d.MaxHops), Renewal: d.Renewal, A2A: d.A2A, A2APaths: d.A2APaths,
		SessionBundles: d.Bundles, Attestations: d.Attestations, Admission: d.Admission,
	}
	if d.SPIFFE.WorkloadAPI != "" || len(d.SPIFFE.Domains) > 0 {
		drafts.X509Bundles = spiffebundle.NewSet()
	}
	return drafts
}

func (c *Config) readSPIFFE(p *peer.Config) error {
	s, bundles := c.Drafts.SPIFFE, spiffebundle.NewSet()
	for i, domain := range s.Domains {
		bundle, err := readBundle(spiffeid.RequireTrustDomainFromString(domain.Name), c.Path(domain.Bundle))
		if err == nil && bundles.Has(bundle.TrustDomain()) {
			err = fmt.Errorf("%s is listed twice", domain.Name)
		}
		if err != nil {
			return c.Fault(fmt.Sprint("drafts.spiffe.domains.", i), err)
		}
		bundles.Add(bundle)
		p.Drafts.X509Bundles, p.Drafts.JWTBundles = bundles, bundles
	}
	if s.Cert == "" {
		return nil
	}
	pair, err := readCertificate(c.Path(s.Cert), c.Path(s.Key))
	var svid *x509svid.SVID
	if err == nil {
		svid, err = asSVID(pair)
	}
	if err == nil && svid.ID.String() != s.ID {
		err = fmt.Errorf("%s is the SVID of %s, not of %s", s.Cert, svid.ID, s.ID)
	}
	if err != nil {
		return c.Fault("drafts.spiffe.cert", err)
	}
	p.Identity = identity.X509SVID{ID: svid.ID, Source: svid}
	return nil
}

func asSVID(pair *tls.Certificate) (*x509svid.SVID, error) {
	key, err := x509.MarshalPKCS8PrivateKey(pair.PrivateKey)
	if err != nil {
		return nil, err
	}
	return x509svid.ParseRaw(bytes.Join(pair.Certificate, nil), key)
}

func readBundle(domain spiffeid.TrustDomain, path string) (*spiffebundle.Bundle, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	if bytes.HasPrefix(bytes.TrimSpace(text), []byte("{")) {
		return spiffebundle.Parse(domain, text)
	}
	if text, _, err = readPEM(path); err != nil {
		return nil, err
	}
	roots, err := x509bundle.Parse(domain, text)
	if err != nil {
		return nil, err
	}
	return spiffebundle.FromX509Bundle(roots), nil
}

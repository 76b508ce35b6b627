package conformance

import (
	"encoding/json"

	"github.com/spiffe/go-spiffe/v2/bundle/spiffebundle"
	"github.com/spiffe/go-spiffe/v2/spiffeid"

	"github.com/aitp-go/aitp/identity"
)

// spiffeConfig is the verifier's whole store of SPIFFE bundles.
type spiffeConfig struct {
	Bundles []struct {
		Domain spiffeid.TrustDomain `json:"trust_domain"`
		Bundle json.RawMessage      `json:"bundle"`
	} `json:"spiffe_bundles"`
}

func (c spiffeConfig) addTo(trust *identity.Trust) error {
	if c.Bundles == nil {
		return nil
	}
	set := spiffebundle.NewSet()
	for _, b := range c.Bundles {
		bundle, err := spiffebundle.Parse(b.Domain, b.Bundle)
		if err != nil {
			return cannotRun("the bundle of %s: %v", b.Domain, err)
		}
		set.Add(bundle)
	}
	trust.X509Bundles, trust.JWTBundles = set, set
	return nil
}

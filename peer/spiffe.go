package peer

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spiffe/go-spiffe/v2/spiffeid"

	"github.com/aitp-go/aitp/manifest"
)

// workload returns the principal of a rule by SPIFFE ID.
func (r *Rule) workload() ([]principal, error) {
	text, wholeDomain := strings.CutSuffix(r.SPIFFE, "/"+anySubject)
	switch id, err := spiffeid.FromString(text); {
	case !r.AID.IsZero() || len(r.Also) > 0 || r.OIDC != OIDC{}:
		return nil, errors.New("it has both a SPIFFE ID and an AID or OIDC identity; choose one")
	case err != nil:
		return nil, fmt.Errorf("its SPIFFE ID: %w", err)
	case wholeDomain != (id.Path() == ""):
		return nil, fmt.Errorf("its SPIFFE ID must name one workload, or be %q for all of the domain", anyWorkload(text))
	}
	return []principal{{kind: manifest.SPIFFE, subject: r.SPIFFE}}, nil
}

// anyWorkload spells the rule for the whole trust domain of a SPIFFE ID.
func anyWorkload(id string) string {
	const scheme = "spiffe://"
	domain, _, _ := strings.Cut(strings.TrimPrefix(id, scheme), "/")
	return scheme + domain + "/" + anySubject
}

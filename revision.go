package aitp

// A Revision names one version of the wire protocol. One exchange never mixes
// revisions, and nothing is negotiated.
type Revision string

// The supported revisions. aitp/0.2 is retired.
const (
	V01 Revision = "aitp/0.1" // Ed25519 only; tokens are signed JSON
	V03 Revision = "aitp/0.3" // Ed25519 and P-256; tokens are compact JWS
)

// Supported reports whether this module implements r.
func (r Revision) Supported() bool { return r == V01 || r == V03 }

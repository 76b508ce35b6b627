// Package aitp is the vocabulary of the Agent Identity & Trust Protocol: its
// revisions and its error codes.
//
// AITP lets two agents with no shared authority prove who they are in four
// messages, and hand each other short-lived capability tokens that are bound
// to their keys.
//
// Start with package peer, which does all of it over HTTP, and package aid,
// which makes the key that a peer needs. Packages store/boltstore and
// store/redisstore keep a peer's state across restarts and replicas.
//
// The protocol itself is in pure packages, which touch no network, disk or
// clock. Each imports only those above it:
//
//	aid         identifiers, keys and strict signatures   RFC-AITP-0001
//	manifest    what an agent says about itself           RFC-AITP-0003
//	identity    proofs of who an agent is                 RFC-AITP-0002
//	denylist    seen messages and revoked tokens          RFC-AITP-0008
//	tct         tokens, and proof of possession at use    RFC-AITP-0005
//	delegation  passing part of a grant on                RFC-AITP-0006
//	handshake   the four messages, and the gate           RFC-AITP-0004, 0009
//	ext/...     opt-in drafts
//
// Every refusal carries a [Code], which [errors.Is] matches:
//
//	if errors.Is(err, aitp.ErrTCTExpired) { ... }
package aitp

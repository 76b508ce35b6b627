// Package interop holds the tests against other implementations of AITP: the
// Python SDK at both revisions, the Rust reference CLI, and aitp-verifier.
// It exports nothing; docs/interop.md says what is covered.
package interop

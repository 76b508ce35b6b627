// Package release holds what keeps a release's promises: the snapshots of the
// exported API and of the command line, a state directory as the release stored
// it, and the tests that hold later code to them.
package release

// Package differential holds a test that gives the same mutated artefacts to
// this module and to aitp-verifier, and compares the verdicts.
package differential

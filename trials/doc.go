// Package trials puts the aitp-peer binary under floods and faults. It has only
// tests, which start every server that they talk to, on loopback.
//
// They run in a short form by default, and at the sizes of docs/limits.md with
//
//	go test ./trials -v -timeout 1h -full
package trials

//go:build !unix

package durable

// CheckOwner has nothing to check: a new file takes its directory's access list.
func CheckOwner(string) error { return nil }

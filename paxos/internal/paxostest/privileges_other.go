//go:build !linux

package paxostest

// withoutPrivileges runs f. Here the tests must not be run as root.
func withoutPrivileges(f func()) error {
	f()
	return nil
}

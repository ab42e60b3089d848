// Package packaging holds the files that go into a release, and tests that install
// one as a user would. They build everything again, so they run only with
//
//	go test -tags release ./packaging
package packaging

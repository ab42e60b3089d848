// Package packaging holds the files that go into a release or a container, and tests
// that install and run them as a user would. They build everything again, so they
// run only with
//
//	go test -tags release ./packaging
package packaging

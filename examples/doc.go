// Package examples has no code, only the tests of the programs in the
// directories below. Each runs against `tsd dev` with `go run ./examples/NAME`.
package examples

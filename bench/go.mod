module tuplespace.example/tsd/bench

go 1.26.0

require (
	github.com/gomodule/redigo v1.9.3
	github.com/prometheus/procfs v0.22.0
	golang.org/x/sync v0.25.0
	tuplespace.example/tsd v0.0.0
)

require (
	github.com/cespare/xxhash/v2 v2.3.0 // indirect
	github.com/stretchr/testify v1.9.0 // indirect
	golang.org/x/sys v0.51.0 // indirect
)

replace tuplespace.example/tsd => ../

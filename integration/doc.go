// Package integration tests real tsd processes from outside: they are killed,
// paused, cut off and restarted under load. It has only tests, and integration/internal/testcluster
// runs the processes.
//
// The tests of partitions, multicast, a full disk and linearizability need Linux,
// root, ip and nft. scripts/chaos.sh runs the last of these for longer.
package integration

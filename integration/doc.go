// Package integration tests real tsd processes from outside: they are killed,
// paused, cut off, slowed, filled, restarted and upgraded under load. It has only
// tests and benchmarks, and package testcluster runs the processes.
//
// The tests of partitions, multicast, small disks and linearizability need Linux,
// root, ip and nft. scripts/chaos.sh runs the last of these for longer.
package integration

package rpc

import (
	"net"
	"net/netip"
	"strings"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/transport/frameconn"
)

// CheckSeeds refuses a Config with no seeds, or with one that must not get its token.
func (cfg *Config) CheckSeeds() error {
	if len(cfg.Seeds) == 0 {
		return wire.Errorf(wire.Invalid, "no server's address was given")
	}
	for _, addr := range cfg.Seeds {
		if err := cfg.checkAddr(frameconn.WithPort(addr)); err != nil {
			return err
		}
	}
	return nil
}

// loopbackOnly reports whether the token would be readable on any other network.
func (cfg *Config) loopbackOnly() bool { return cfg.Token != "" && cfg.TLS == nil && !cfg.Insecure }

// checkAddr refuses an address that must not get the token.
func (cfg *Config) checkAddr(addr string) error {
	if !cfg.loopbackOnly() || isLoopback(addr) {
		return nil
	}
	return wire.Errorf(wire.Invalid, "the token would go in clear to %s, which is not loopback; "+
		"use TLS (tsctl --tls-ca, or client.WithTLS), or allow it (tsctl --insecure, or client.WithInsecure)", addr)
}

// isLoopback looks no name up, since the answer could change before the dial.
func isLoopback(addr string) bool {
	host, _, _ := net.SplitHostPort(addr)
	ip, err := netip.ParseAddr(host)
	return err == nil && ip.IsLoopback() || strings.EqualFold(host, "localhost")
}

// checkRoute refuses a request whose server must not get the token. Every dial for it
// would be refused too, but its caller would hear so only at the end of its patience.
// The link's lock is held.
func (l *Link) checkRoute(r *wire.Request) error {
	v := l.caller.View()
	if !l.cfg.loopbackOnly() || v == nil {
		return nil
	}
	primary := v.Node(v.Buckets[r.BucketIn(v)].Primary)
	// A node that advertises another address may be at a seed as well.
	if primary == nil || l.met[primary.ID] {
		return nil
	}
	return l.cfg.checkAddr(primary.Addr)
}

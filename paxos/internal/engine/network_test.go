package engine

import (
	"errors"
	"io"
	"net"
	"testing"

	"tuplespace.example/tsd/paxos"
)

type acceptor struct {
	paxos.Transport
	conn net.Conn
}

func (a acceptor) Accept() (net.Conn, error) { return a.conn, nil }
func (acceptor) Close() error                { return nil }

func TestNothingIsSentOrStoredOnceAWriteHasFailed(t *testing.T) {
	near, far := net.Pipe()
	go func() { _, _ = io.Copy(io.Discard, far) }()
	cfg := paxos.Config{Timeout: paxos.DefaultTimeout, Transport: acceptor{conn: near}}
	disk := NewDisk(cfg, nil)
	network := NewNetwork(cfg, disk)
	defer network.Close()
	conn, _ := network.Accept()
	if _, err := conn.Write([]byte("before")); err != nil {
		t.Fatal(err)
	}
	full := errors.New("full")
	_ = disk.Write(func() error { return full })
	if _, err := conn.Write([]byte("a vote that was not kept")); !errors.Is(err, full) {
		t.Errorf("sending returned %v", err)
	}
	if err := disk.Write(func() error { return nil }); !errors.Is(err, full) {
		t.Errorf("the next write returned %v", err)
	}
}

package discovery

import (
	"errors"
	"log/slog"
	"net"
	"slices"
	"time"

	"golang.org/x/net/ipv4"

	"tuplespace.example/tsd/internal/transport/auth"
)

// multicastGroup is in the range for local use. With the default TTL of 1, no
// router passes it on.
var multicastGroup = &net.UDPAddr{IP: net.IPv4(239, 255, 76, 54), Port: 7654}

const maxDatagram = 2048

// A multicast is the group's socket, on the interface of the node's address.
type multicast struct {
	conn   *ipv4.PacketConn
	index  int // of the interface, or 0 for the system's choice
	secret auth.Secret
}

func listenMulticast(addr string, secret auth.Secret) (*multicast, error) {
	ifi, err := interfaceOf(addr)
	if err != nil {
		return nil, err
	}
	udp, err := net.ListenMulticastUDP("udp4", ifi, multicastGroup)
	if err != nil {
		return nil, err
	}
	c := &multicast{conn: ipv4.NewPacketConn(udp), secret: secret}
	if ifi != nil {
		c.index = ifi.Index
	}
	// Looping back lets nodes on one machine hear each other.
	if err := errors.Join(c.conn.SetMulticastLoopback(true), c.conn.SetControlMessage(ipv4.FlagInterface|ipv4.FlagDst, true)); err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

// interfaceOf returns the interface that has addr's IP, or nil if none has, as
// behind a NAT.
func interfaceOf(addr string) (*net.Interface, error) {
	self, err := net.ResolveUDPAddr("udp", addr)
	if err != nil {
		return nil, err
	}
	all, err := net.Interfaces()
	if err != nil {
		return nil, err
	}
	for _, ifi := range all {
		addrs, _ := ifi.Addrs() // An interface that has just gone has none.
		if self.IP.IsLoopback() && ifi.Flags&net.FlagLoopback != 0 || slices.ContainsFunc(addrs, func(a net.Addr) bool {
			own, ok := a.(*net.IPNet)
			return ok && own.IP.Equal(self.IP)
		}) {
			return &ifi, nil
		}
	}
	return nil, nil
}

func (c *multicast) close() { c.conn.Close() }

func (c *multicast) send(msg Message) error {
	if err := c.conn.SetWriteDeadline(time.Now().Add(heartbeat)); err != nil {
		return err
	}
	_, err := c.conn.WriteTo(auth.Sign(c.secret, msg.encode()), nil, multicastGroup)
	return err
}

// receive returns the next announcement that is signed with the secret.
func (c *multicast) receive(buf []byte) (Message, error) {
	for {
		n, via, _, err := c.conn.ReadFrom(buf)
		if err != nil {
			return Message{}, err
		}
		// The socket gets whatever reaches its port, but a node on loopback must
		// hear nothing from outside.
		if via == nil || !via.Dst.Equal(multicastGroup.IP) || c.index != 0 && via.IfIndex != c.index {
			continue
		}
		if payload, ok := auth.Verify(c.secret, buf[:n]); ok {
			if msg, err := decode(payload); err == nil && msg.Kind.multicast() {
				return msg, nil
			}
		}
	}
}

func (a *Agent) listen() {
	buf := make([]byte, maxDatagram)
	for {
		msg, err := a.multicast.receive(buf)
		if err != nil {
			a.warn("stopped listening to multicast", err)
			return
		}
		a.run(func(m *Machine) {
			m.Step(msg)
			clash := m.Clash()
			if clash != "" {
				a.report(slog.LevelError, "clash", clash)
			}
		})
	}
}

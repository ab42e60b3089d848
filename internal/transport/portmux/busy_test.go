package portmux

import (
	"net"
	"testing"
	"time"
)

// longStay lets a connection that has sent some text into the lobby, as if long ago.
func longStay(t *testing.T, l *lobby, text string) net.Conn {
	t.Helper()
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	defer listener.Close()
	caller := must(net.Dial("tcp", listener.Addr().String()))
	t.Cleanup(func() { caller.Close() })
	conn := must(listener.Accept())
	t.Cleanup(func() { conn.Close() })
	must(caller.Write([]byte(text)))
	eventually(t, "the text has arrived", func() bool { return text == "" || hasInput(conn) })
	l.enter(conn, true)
	l.places[conn].Value.(*guest).arrived = time.Now().Add(-time.Hour)
	return conn
}

func TestAGuestWhoseRequestIsUnreadIsNotTakenForSilent(t *testing.T) {
	l := newLobby()
	silent := longStay(t, l, "")
	unread := longStay(t, l, "POST")
	longStay(t, l, "")
	if l.crowded(silent) || !l.crowded(unread) {
		t.Errorf("the silent guest stays: %v; the unread one: %v", l.crowded(silent), l.crowded(unread))
	}
}

func TestAFullLobbyEvictsOnlyOnceNobodyLeaves(t *testing.T) {
	l := newLobby()
	waiting := longStay(t, l, "POST")
	l.leave(longStay(t, l, "POST"))
	if l.moved.IsZero() {
		t.Fatal("a guest left unnoticed")
	}
	l.moved = time.Now().Add(time.Hour) // however slowly this test runs
	if l.makeRoom(1) == 0 || !l.crowded(waiting) {
		t.Fatal("a guest was evicted while the lobby was moving")
	}
	l.moved = time.Now().Add(-lobbyGrace)
	if l.makeRoom(1) != 0 || l.crowded(waiting) {
		t.Fatal("a lobby that stands still made no room")
	}
}

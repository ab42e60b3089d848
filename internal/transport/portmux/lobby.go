package portmux

import (
	"container/list"
	"fmt"
	"net"
	"sync"
	"time"

	"tuplespace.example/tsd/internal/transport/frameconn"
)

const (
	// maxGuests is the most connections in a lobby.
	maxGuests = 12_000
	// lobbyGrace is how long a guest may stay when there is no room for the next.
	lobbyGrace = 500 * time.Millisecond
)

// A lobby holds its guests: the connections that have been accepted and not yet let
// in. A node cannot be told from a caller until it speaks, so the port must go on
// accepting when callers have used up their descriptors. The lobby bounds what that
// costs, and makes sure that silent guests cannot keep a node out.
type lobby struct {
	// left wakes the acceptor when a guest has gone.
	left chan struct{}

	mu     sync.Mutex
	queue  list.List                  // of *guest, oldest first
	places map[net.Conn]*list.Element // nil once the lobby is closed
	crowd  int                        // how many guests are crowded
	// moved is when a guest last left other than by eviction.
	moved time.Time
}

type guest struct {
	conn    net.Conn
	arrived time.Time
	// crowded is set if its descriptor is in the reserve, so that only a node may stay.
	crowded bool
	spoke   bool
}

func newLobby() *lobby {
	return &lobby{left: make(chan struct{}, 1), places: map[net.Conn]*list.Element{}}
}

// enter reports false if the lobby is closed.
func (l *lobby) enter(conn net.Conn, crowded bool) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.places == nil {
		return false
	}
	l.places[conn] = l.queue.PushBack(&guest{conn: conn, arrived: time.Now(), crowded: crowded})
	if crowded {
		l.crowd++
		// The next caller can then have a descriptor that somebody was only sitting on.
		l.evict(func(g *guest) bool { return !g.spoke && g.overstayed() && !hasInput(g.conn) })
	}
	return true
}

func (g *guest) overstayed() bool { return time.Since(g.arrived) >= lobbyGrace }

// spoke notes that a guest has sent its first byte.
func (l *lobby) spoke(conn net.Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if place, ok := l.places[conn]; ok {
		place.Value.(*guest).spoke = true
	}
}

// crowded reports whether conn is a guest that only a node could be let in on.
func (l *lobby) crowded(conn net.Conn) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	place, ok := l.places[conn]
	return ok && place.Value.(*guest).crowded
}

// leave forgets a guest that has been let in or closed. It may be called again.
func (l *lobby) leave(conn net.Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if place, ok := l.places[conn]; ok {
		l.remove(place)
		l.moved = time.Now()
	}
}

func (l *lobby) remove(place *list.Element) {
	g := l.queue.Remove(place).(*guest)
	delete(l.places, g.conn)
	if g.crowded {
		l.crowd--
	}
	select {
	case l.left <- struct{}{}:
	default:
	}
}

// awaitRoom returns once a guest may enter without making the crowd larger than
// maxCrowd. Until then, newcomers wait in the system's queue, and cost no descriptor.
func (l *lobby) awaitRoom(maxCrowd int) {
	for {
		wait := l.makeRoom(max(maxCrowd, 1))
		if wait <= 0 {
			return
		}
		select {
		case <-l.left:
		case <-time.After(wait):
		}
	}
}

// makeRoom returns zero if there is room, or else how long until it can make some.
func (l *lobby) makeRoom(maxCrowd int) time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	full := func() bool { return l.crowd >= maxCrowd || l.queue.Len() >= maxGuests }
	if !full() {
		return 0
	}
	// While guests are leaving, those who stay long are waiting for a busy node.
	wait := lobbyGrace - time.Since(l.moved)
	if wait > 0 {
		return wait
	}
	l.evict((*guest).overstayed)
	if !full() {
		return 0
	}
	oldest := l.queue.Front().Value.(*guest)
	return max(lobbyGrace-time.Since(oldest.arrived), time.Millisecond)
}

// evict closes the oldest guests, for as long as due says so.
func (l *lobby) evict(due func(*guest) bool) {
	for l.queue.Len() > 0 {
		g := l.queue.Front().Value.(*guest)
		if !due(g) {
			return
		}
		if _, plain := g.conn.(*net.TCPConn); plain && !g.spoke {
			// Only HTTP clients connect long before they speak. A new socket has room for this.
			_, _ = g.conn.Write(evictionNotice)
		}
		frameconn.Abort(g.conn)
		l.remove(l.queue.Front())
	}
}

var evictionNotice = fmt.Appendf(nil, "HTTP/1.1 503 Service Unavailable\r\nContent-Type: application/json\r\n"+
	"Retry-After: 1\r\nConnection: close\r\n\r\n"+`{"error":{"code":"unavailable","message":%q}}`+"\n", ErrCrowded.Message)

// close closes every guest, which cmux would otherwise wait for.
func (l *lobby) close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for conn, place := range l.places {
		frameconn.Abort(conn)
		l.remove(place)
	}
	l.places = nil
}

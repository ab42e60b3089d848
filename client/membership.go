package client

import (
	"context"
	"slices"
	"sync"

	"tuplespace.example/tsd/internal/rpc/retry"
)

// A Node is a member of the cluster. Its ID lasts, while its address may change.
type Node struct{ ID, Addr string }

// An UpdateKind says what an [Update] is about.
type UpdateKind string

// The kinds of update. A node that arrives gives NodeAdded, then RegularView.
// One that leaves gives TransitionalView, NodeDeleted, then RegularView.
const (
	// NodeAdded: Node has become a member.
	NodeAdded UpdateKind = "added"
	// NodeDeleted: Node is no longer a member.
	NodeDeleted UpdateKind = "deleted"
	// TransitionalView: Node is about to be excluded, and Members will remain.
	TransitionalView UpdateKind = "transitional"
	// RegularView: the cluster is Members, for Reason.
	RegularView UpdateKind = "regular"
	// Goodbye: Node is closing its connection to this client, on purpose.
	Goodbye UpdateKind = "goodbye"
	// CutOff: Node, to which this client is connected, has lost the rest of the
	// cluster. Calls wait until the client reaches a node that has not.
	CutOff UpdateKind = "cut off"
	// Reconnected: Node is no longer cut off.
	Reconnected UpdateKind = "reconnected"
)

// A Reason says why the members changed.
type Reason string

// The reasons.
const (
	ReasonJoin     Reason = "join"     // a new node
	ReasonMerge    Reason = "merge"    // a node that had left is back
	ReasonFailure  Reason = "failure"  // a node fell silent or held up commits
	ReasonStop     Reason = "stop"     // a node was shut down, and may be back
	ReasonKill     Reason = "kill"     // tsctl kill
	ReasonRecovery Reason = "recovery" // tsctl recover
)

// An Update is news of the cluster's membership.
type Update struct {
	Kind UpdateKind
	// View is the number of the view, as tsctl status shows it.
	View uint64
	// Node is the node concerned, if there is one.
	Node Node
	// Members is set in a TransitionalView and a RegularView.
	Members []Node
	// Reason is empty in the first update, and in those about a connection.
	Reason Reason
}

// OnMembership calls f with the present [RegularView] and then with each update
// that the servers push, until stop is called or the client is closed. Neither
// waits for a call of f that has begun.
//
// The calls come one at a time, from a goroutine of their own, so f may be slow
// and may use the client. If it falls far behind, changes that undo each other
// may be skipped, and it still ends with the right members.
func (c *Client) OnMembership(f func(Update)) (stop func()) {
	life, stop := context.WithCancel(c.life)
	box := &inbox{filled: make(chan struct{}, 1)}
	unlisten := c.link.Listen(box.add)
	go func() {
		defer unlisten()
		r := roster{emit: func(u Update) {
			if life.Err() == nil {
				f(u)
			}
		}}
		for {
			select {
			case <-box.filled:
				for _, news := range box.drain() {
					r.hear(news)
				}
			case <-life.Done():
				return
			}
		}
	}()
	return stop
}

// inboxSize is how much news may wait before later news replaces earlier.
const inboxSize = 64

// inbox is the news that a callback has yet to see. It never blocks the link,
// and holds at most inboxSize items, a view, and a notice from each node.
type inbox struct {
	filled chan struct{}
	mu     sync.Mutex
	news   []retry.News
}

func (b *inbox) add(news retry.News) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.news) > inboxSize {
		// Views have no Addr, so they replace each other. Each has the recent history.
		rest := slices.DeleteFunc(b.news[inboxSize:], func(old retry.News) bool { return old.Addr == news.Addr })
		b.news = b.news[:inboxSize+len(rest)]
	}
	b.news = append(b.news, news)
	select {
	case b.filled <- struct{}{}:
	default:
	}
}

func (b *inbox) drain() []retry.News {
	b.mu.Lock()
	defer b.mu.Unlock()
	news := b.news
	b.news = nil
	return news
}

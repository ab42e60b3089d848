// Package inflight counts the bytes that a node holds on their way in and out:
// requests that it is receiving, and replies that it has yet to send. It knows
// nothing of connections, or of what the bytes say.
package inflight

import (
	"context"
	"sync"
	"time"
)

const (
	// Free is how much of a request or a reply needs no room in the budget, so that
	// large ones cannot crowd small ones out.
	Free = 64 << 10
	// MaxWait is how long a request or a reply waits for room before it is refused.
	MaxWait = 5 * time.Second
)

// Budget is one node's. It has an account for each direction, so that callers who
// do not read cannot stop others from writing.
type Budget struct {
	Requests, Replies Account
}

// NewBudget returns the budget of a node that may hold maxBytes of tuples.
func NewBudget(maxBytes int64) *Budget {
	// The least limits have room for the largest request and for two such replies,
	// so that a caller who is alone never waits, and one who stalls stops nobody.
	b := new(Budget)
	b.Requests.limit = min(max(maxBytes/4, 32<<20), 256<<20)
	b.Replies.limit = min(max(maxBytes/2, 48<<20), 512<<20)
	return b
}

// Account counts bytes against a limit. There is room for as long as the count is
// under the limit, so it may be passed by one claim. It is safe for concurrent use.
type Account struct {
	limit int64

	mu   sync.Mutex
	used int64
	// overdrawn is the one claim that may go on growing when there is no room. Without
	// it, claims that had each got half of what they need would wait for each other.
	overdrawn *Claim
	// freed is closed when bytes are given back. It is nil while nobody waits.
	freed chan struct{}
	// loans counts the borrowers of each slice, by its first byte.
	loans map[*byte]int
}

// Usage returns the bytes that are counted, and the limit.
func (a *Account) Usage() (used, limit int64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.used, a.limit
}

// Full reports whether there is no room.
func (a *Account) Full() bool {
	used, limit := a.Usage()
	return used >= limit
}

// Borrow counts b until a matching Return. It counts once, however many borrow it.
func (a *Account) Borrow(b []byte) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.loans == nil {
		a.loans = map[*byte]int{}
	}
	if a.loans[&b[0]] == 0 {
		a.used += int64(len(b))
	}
	a.loans[&b[0]]++
}

// Return undoes one Borrow of b.
func (a *Account) Return(b []byte) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.loans[&b[0]]--
	if a.loans[&b[0]] == 0 {
		delete(a.loans, &b[0])
		a.free(int64(len(b)))
	}
}

func (a *Account) free(n int64) {
	a.used -= n
	if a.freed != nil {
		close(a.freed)
		a.freed = nil
	}
}

// Claim is one holder's part of an account. It is for one goroutine at a time, and
// must not be copied while it holds anything.
type Claim struct {
	Account *Account
	bytes   int64
}

// Add counts n more bytes whether or not there is room. It is for bytes that are in
// memory already, and cannot be let go.
func (c *Claim) Add(n int) {
	a := c.Account
	a.mu.Lock()
	defer a.mu.Unlock()
	a.used += int64(n)
	c.bytes += int64(n)
}

// Grow counts n more bytes once there is room. It reports false if ctx ends or the
// timeout passes first.
func (c *Claim) Grow(ctx context.Context, n int, timeout time.Duration) bool {
	freed := c.tryGrow(n)
	if freed == nil {
		return true
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	for freed != nil {
		select {
		case <-freed:
			freed = c.tryGrow(n)
		case <-ctx.Done():
			return false
		}
	}
	return true
}

// tryGrow returns nil if it has grown, or else a channel that says when to try again.
func (c *Claim) tryGrow(n int) <-chan struct{} {
	a := c.Account
	a.mu.Lock()
	defer a.mu.Unlock()
	full := a.used >= a.limit
	if full && a.overdrawn == nil && c.bytes > 0 {
		a.overdrawn = c
	}
	if full && a.overdrawn != c {
		if a.freed == nil {
			a.freed = make(chan struct{})
		}
		return a.freed
	}
	a.used += int64(n)
	c.bytes += int64(n)
	return nil
}

// Release gives back all that the claim holds. It may then be used again.
func (c *Claim) Release() {
	if c.bytes == 0 {
		return
	}
	a := c.Account
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.overdrawn == c {
		a.overdrawn = nil
	}
	a.free(c.bytes)
	c.bytes = 0
}

// InUse reports whether any large request or reply is under way.
func (b *Budget) InUse() bool {
	requests, _ := b.Requests.Usage()
	replies, _ := b.Replies.Usage()
	return requests+replies > 0
}

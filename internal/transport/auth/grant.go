package auth

import (
	"fmt"
	"strings"
)

// Right is what a token may do in a space. Each right includes those before it.
type Right uint8

const (
	// Read allows operations that leave a space as it is.
	Read Right = iota + 1
	// Write also allows putting and taking tuples.
	Write
	// Admin allows everything.
	Admin
)

// String returns the right's name in the tokens file.
func (r Right) String() string {
	switch r {
	case Read:
		return "read"
	case Write:
		return "write"
	case Admin:
		return "admin"
	}
	return fmt.Sprintf("right(%d)", uint8(r))
}

// Grant is the rights of one token. It never changes, and does not hold the
// token. A nil Grant allows nothing.
type Grant struct {
	name  string
	owner uint64
	rules []rule
}

// A rule gives a right in the spaces whose names start with prefix.
type rule struct {
	right  Right
	prefix string
}

// everything is every caller's grant in a cluster without tokens.
var everything = &Grant{name: "anonymous", rules: []rule{{right: Admin}}}

// Allows reports whether the token has the right in the space.
func (g *Grant) Allows(right Right, space string) bool {
	if g == nil {
		return false
	}
	for _, r := range g.rules {
		if r.right >= right && strings.HasPrefix(space, r.prefix) {
			return true
		}
	}
	return false
}

// Admin reports whether the token may administer the cluster, which takes the
// admin right without a prefix.
func (g *Grant) Admin() bool { return g.Allows(Admin, "") }

// Owner identifies the token in retry keys and transactions. It depends on the
// token alone, so it is the same on every node and after a reload. No token has
// owner 0, which is that of a cluster without tokens.
func (g *Grant) Owner() uint64 {
	if g == nil {
		return 0
	}
	return g.owner
}

// Name returns the token's name in the tokens file, which is safe to log.
func (g *Grant) Name() string {
	if g == nil {
		return ""
	}
	return g.name
}

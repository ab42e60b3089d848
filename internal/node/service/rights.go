package service

import (
	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/transport/auth"
)

// Caller is who a request comes from.
type Caller struct {
	// Grant is the rights of the caller's token.
	Grant *auth.Grant
	// Node is set for a node of the cluster, which has admitted its own callers.
	Node bool

	// The rest lets a long wait look its token up again.
	tokens     *auth.Tokens
	token      string
	generation uint64
}

// Identify returns the caller who has shown a token. tokens is nil in a cluster that
// has none.
func Identify(tokens *auth.Tokens, token string) (Caller, *wire.Error) {
	who := Caller{tokens: tokens, token: token, generation: tokens.Generation()}
	var known bool
	who.Grant, known = tokens.Lookup(token)
	if !known {
		return who, wire.Errorf(wire.Unauthenticated, "the token is not one of this cluster's")
	}
	return who, nil
}

// Admit checks a request: the caller's right to it, and then its every byte. It marks
// the request as the caller's, and returns its template, if it has one.
func (who *Caller) Admit(r *wire.Request) (*tuplecodec.Template, *wire.Error) {
	if who.Node {
		return r.Compile()
	}
	if err := who.Authorize(r); err != nil {
		return nil, err
	}
	if r.Mode == wire.PutBack {
		// A server trusts that the request is the very take whose answer it undoes.
		return nil, wire.Errorf(wire.Denied, "only a node may put a take back")
	}
	r.Session.Owner = who.Grant.Owner()
	if r.Op == wire.OpSpaces {
		r.Visible = who.MayRead
	}
	return r.Compile()
}

// Authorize refuses a request that the caller has no right to.
func (who *Caller) Authorize(r *wire.Request) *wire.Error {
	action := r.Op.String()
	if r.Floor != 0 {
		action = "restoring"
	}
	// No space is without a name, so only a right to all of them covers that one.
	if r.Whole && !who.MayRead("") {
		return wire.Errorf(wire.Denied, "token %q may read only some of the spaces", who.Grant.Name())
	}
	return who.Check(r.Right(), action, r.Space)
}

// MayRead reports whether a listing may show the space to the caller.
func (who *Caller) MayRead(space string) bool { return who.Grant.Allows(auth.Read, space) }

// Check refuses an action unless the caller, as the tokens are now, has the right
// that it needs.
func (who *Caller) Check(right wire.Right, action, space string) *wire.Error {
	grant := who.Grant
	if who.tokens.Generation() != who.generation {
		now, err := Identify(who.tokens, who.token)
		if err != nil {
			return err
		}
		grant = now.Grant
	}
	needed := auth.Read
	switch right {
	case wire.AnyToken:
		return nil
	case wire.AdminRight:
		if grant.Admin() {
			return nil
		}
		return wire.Errorf(wire.Denied, "%s needs the admin right, which token %q lacks", action, grant.Name())
	case wire.WriteRight:
		needed = auth.Write
	}
	if grant.Allows(needed, space) {
		return nil
	}
	return wire.Errorf(wire.Denied, "%s needs the %v right in space %.255q, which token %q lacks", action, needed, space, grant.Name())
}

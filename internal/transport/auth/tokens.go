package auth

import (
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
)

// Tokens is the set of tokens in a file. It is safe for concurrent use. A nil
// *Tokens stands for a cluster without tokens, where everything is allowed.
type Tokens struct {
	path      string
	reloading sync.Mutex
	current   atomic.Pointer[tokenSet]
}

type digest = [sha256.Size]byte

// A tokenSet is one version of the file. It keeps digests, never tokens.
type tokenSet struct {
	generation uint64
	file       digest
	salt       string
	grants     map[digest]*Grant
}

func (s *tokenSet) key(token string) digest { return sha256.Sum256([]byte(s.salt + token)) }

// LoadTokens reads a tokens file. An empty path gives nil: no tokens.
//
//	version 1
//	# name    token                        rights
//	ops       3DPQ6GMBZ2K7XW4HNTRV5JYCAF   admin
//	resizer   VH2L7ZQXK4WNB6TDRM3GYPJ5CE   write:images/ read:config
//
// Fields are separated by white space, and one that starts with # begins a
// comment. The version line is optional. A name is up to 32 letters, digits and
// "-_.@"; two tokens may share one while the first is phased out. A token is 16
// to 256 printable ASCII characters. A right is read, write or admin, for every
// space or, after a colon, for the spaces with that prefix. A prefix may use
// URL escapes such as %20. The file is UTF-8 or UTF-16, and at most 1 MiB.
func LoadTokens(path string) (*Tokens, error) {
	if path == "" {
		return nil, nil
	}
	t := &Tokens{path: path}
	t.current.Store(&tokenSet{})
	if err := t.Reload(); err != nil {
		return nil, err
	}
	return t, nil
}

// Reload reads the file again. If it is broken, the old tokens stay and every
// call returns the error until it is mended. An unchanged file costs a read
// and a hash; modification times are too coarse to trust with a revocation.
func (t *Tokens) Reload() error {
	if t == nil {
		return nil
	}
	t.reloading.Lock()
	defer t.reloading.Unlock()
	text, err := readText("tokens", t.path)
	if err != nil {
		return err
	}
	old, sum := t.current.Load(), sha256.Sum256([]byte(text))
	if sum == old.file {
		return nil
	}
	set := &tokenSet{generation: old.generation + 1, file: sum, salt: rand.Text(), grants: map[digest]*Grant{}}
	if err := set.parse(text); err != nil {
		return fmt.Errorf("tokens file %s: %w", t.path, err)
	}
	t.current.Store(set)
	return nil
}

// Lookup returns the grant of a token. It compares only digests with a random
// salt, so its time tells nothing of how near a guess was.
func (t *Tokens) Lookup(token string) (*Grant, bool) {
	if t == nil {
		return everything, true
	}
	if len(token) > maxToken {
		return nil, false
	}
	set := t.current.Load()
	grant, ok := set.grants[set.key(token)]
	return grant, ok
}

// Generation grows whenever Reload takes in a changed file. Whoever keeps a
// Grant reads it before Lookup, and looks the token up again once it differs.
func (t *Tokens) Generation() uint64 {
	if t == nil {
		return 0
	}
	return t.current.Load().generation
}

// LoadToken reads a client's token from a file that holds nothing else,
// ignoring a byte-order mark and the white space around it.
func LoadToken(path string) (string, error) {
	text, err := readText("token", path)
	if err != nil {
		return "", err
	}
	text = strings.TrimSpace(text)
	if !validToken(text) {
		return "", fmt.Errorf("token file %s must hold one token and nothing else: %s", path, tokenShape)
	}
	return text, nil
}

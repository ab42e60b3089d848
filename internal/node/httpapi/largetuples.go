package httpapi

import (
	"bytes"
	"hash/maphash"
	"sync"

	"tuplespace.example/tsd/internal/transport/inflight"
)

// largeTuple is the least size of a tuple that replies share.
const largeTuple = 16 << 10

// largeTuples has the large tuples that are being sent, so that one which many callers
// are reading is in memory once, and is encoded once. It knows them by their bytes,
// since each reply from another node brings a copy of its own.
type largeTuples struct {
	account *inflight.Account
	seed    maphash.Seed

	mu     sync.Mutex
	byHash map[tupleKey]*sharedTuple
}

type tupleKey struct {
	hash uint64
	form tupleForm
}

type sharedTuple struct {
	owner  *largeTuples
	key    tupleKey
	packed []byte
	// json encodes it on the first call.
	json  func() ([]byte, error)
	claim inflight.Claim
	users int // guarded by the owner's lock
}

func newLargeTuples(account *inflight.Account) *largeTuples {
	return &largeTuples{account: account, seed: maphash.MakeSeed(), byHash: map[tupleKey]*sharedTuple{}}
}

// share returns the tuple that equals packed. The caller must release it.
func (l *largeTuples) share(packed []byte, form tupleForm) *sharedTuple {
	key := tupleKey{maphash.Bytes(l.seed, packed), form}
	l.mu.Lock()
	defer l.mu.Unlock()
	t := l.byHash[key]
	if t == nil || !bytes.Equal(t.packed, packed) {
		t = &sharedTuple{owner: l, key: key, packed: packed, claim: inflight.Claim{Account: l.account}}
		t.claim.Add(len(packed))
		t.json = sync.OnceValues(func() ([]byte, error) {
			text, err := form.encode(packed)
			t.claim.Add(cap(text))
			return text, err
		})
		l.byHash[key] = t
	}
	t.users++
	return t
}

func (t *sharedTuple) release() {
	l := t.owner
	l.mu.Lock()
	defer l.mu.Unlock()
	t.users--
	if t.users > 0 {
		return
	}
	t.claim.Release()
	if l.byHash[t.key] == t {
		delete(l.byHash, t.key)
	}
}

package store

import "tuplespace.example/tsd/internal/protocol/wire"

const (
	// answerOverhead is what an answer is taken to cost in memory, beyond its bytes.
	answerOverhead = 128
	// maxLatest bounds the work of settling.
	maxLatest = 1024
)

// Recorded is the latest answer in a session.
type Recorded struct {
	Session  wire.Session
	Sequence uint64
	Result   []byte
}

// Before orders answers by session.
func (r Recorded) Before(o Recorded) bool {
	a, b := &r.Session, &o.Session
	if a.Client != b.Client {
		return a.Client < b.Client
	}
	if a.Slot != b.Slot {
		return a.Slot < b.Slot
	}
	return a.Owner < b.Owner
}

// dedupTable keeps answers in two generations, and forgets a generation at a time. So
// each lasts at least from one Rotate to the next, and none needs a timestamp.
type dedupTable struct {
	young, old tree[Recorded]
	// latest has answers on their way into young. Busy sessions overwrite theirs
	// many times between snapshots, and a map does that faster than a tree.
	latest               map[wire.Session]*Recorded
	youngBytes, oldBytes int64
	youngCount           int
	// rotated is the index of the last Rotate, and rotatedAt its log time.
	rotated   uint64
	rotatedAt Millis
	// forgotten is an index after which every answer is still kept or superseded.
	forgotten uint64
}

func (a *dedupTable) record(e *Effect) {
	r := a.latest[e.Session]
	if r == nil {
		if len(a.latest) == maxLatest {
			a.settle()
		}
		if a.latest == nil {
			a.latest = map[wire.Session]*Recorded{}
		}
		old, known := a.young.get(Recorded{Session: e.Session})
		if !known {
			a.youngBytes += answerOverhead
			a.youngCount++
		}
		r = &old
		a.latest[e.Session] = r
	}
	a.youngBytes += int64(len(e.Data) - len(r.Result))
	*r = Recorded{Session: e.Session, Sequence: e.Sequence, Result: e.Data}
}

// settle moves the latest answers into the young generation.
func (a *dedupTable) settle() {
	for _, r := range a.latest {
		a.young.set(*r)
	}
	a.latest = nil
}

func (a *dedupTable) rotate(index uint64, now Millis) {
	a.settle()
	forgotten := a.forgotten
	if a.old.len() > 0 {
		forgotten = a.rotated
	}
	*a = dedupTable{old: a.young, oldBytes: a.youngBytes, rotated: index, rotatedAt: now, forgotten: forgotten}
}

// Answer returns the latest answer in a session.
func (s *State) Answer(session wire.Session) (Recorded, bool) {
	if r, ok := s.dedup.latest[session]; ok {
		return *r, true
	}
	if r, ok := s.dedup.young.get(Recorded{Session: session}); ok {
		return r, true
	}
	return s.dedup.old.get(Recorded{Session: session})
}

// Forgotten returns the index up to which answers may have been forgotten.
func (s *State) Forgotten() uint64 { return s.dedup.forgotten }

// AnswerBytes estimates the memory of the answers.
func (s *State) AnswerBytes() int64 { return s.dedup.bytes() }

// size estimates the answers' bytes in a snapshot.
func (a *dedupTable) size() int64 {
	const effectOverhead = 40
	return a.bytes() - int64(a.youngCount+a.old.len())*(answerOverhead-effectOverhead)
}

func (a *dedupTable) bytes() int64 { return a.youngBytes + a.oldBytes }

// Rotated returns the log time of the last Rotate, and whether further ones
// have anything to forget.
func (s *State) Rotated() (at Millis, more bool) {
	return s.dedup.rotatedAt, len(s.dedup.latest)+s.dedup.young.len()+s.dedup.old.len()+s.histories.count > 0
}

package store

import "tuplespace.example/tsd/internal/wire"

// answerOverhead is what an answer is taken to cost in memory, beyond its bytes.
const answerOverhead = 96

// Recorded is the latest answer in a session.
type Recorded struct {
	Session wire.Session
	Series  uint64
	Result  []byte
}

func (r Recorded) before(o Recorded) bool {
	a, b := &r.Session, &o.Session
	if a.Client != b.Client {
		return a.Client < b.Client
	}
	if a.Slot != b.Slot {
		return a.Slot < b.Slot
	}
	return a.Owner < b.Owner
}

// answers are kept in two generations, and forgotten a generation at a time. So
// each lasts at least from one Rotate to the next, and none needs a timestamp.
type answers struct {
	young, old tree[Recorded]
	youngBytes int64
	// rotated is the index of the last Rotate, and rotatedAt its log time.
	rotated   uint64
	rotatedAt Millis
	// forgotten is an index after which every answer is still kept or superseded.
	forgotten uint64
}

func (a *answers) record(e *Effect) {
	old, replaced := a.young.set(Recorded{Session: e.Session, Series: e.Series, Result: e.Data})
	a.youngBytes += int64(len(e.Data) - len(old.Result))
	if !replaced {
		a.youngBytes += answerOverhead
	}
}

func (a *answers) rotate(index uint64, now Millis) {
	forgotten := a.forgotten
	if a.old.len() > 0 {
		forgotten = a.rotated
	}
	*a = answers{old: a.young, rotated: index, rotatedAt: now, forgotten: forgotten}
}

// Answer returns the latest answer in a session.
func (s *State) Answer(session wire.Session) (Recorded, bool) {
	if r, ok := s.answers.young.get(Recorded{Session: session}); ok {
		return r, true
	}
	return s.answers.old.get(Recorded{Session: session})
}

// Forgotten returns the index up to which answers may have been forgotten.
func (s *State) Forgotten() uint64 { return s.answers.forgotten }

// AnswerBytes estimates the memory of the answers since the last Rotate.
func (s *State) AnswerBytes() int64 { return s.answers.youngBytes }

// Rotated returns the log time of the last Rotate, and whether further ones
// have anything to forget.
func (s *State) Rotated() (at Millis, more bool) {
	return s.answers.rotatedAt, s.answers.young.len()+s.answers.old.len()+s.watched > 0
}

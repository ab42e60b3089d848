package sim

import (
	"slices"
	"time"
)

const (
	// quantum is how long an uplink serves one of its streams before the next.
	quantum = 10 * time.Millisecond
	// queueDelay is the longest that any other packet waits while an uplink is full.
	queueDelay = 120 * time.Millisecond
)

// uplink is a machine's way out, in a scenario with limited bandwidth. It has a stream to
// each other machine, which keeps order. The streams share it evenly, as TCP's would.
type uplink struct {
	from    *machine
	streams []*bulkStream
	pumping bool
}

type bulkStream struct {
	to      *machine
	parcels []parcel
}

// parcel is a message of which so many bytes have yet to leave.
type parcel struct {
	left    int
	deliver func(*process)
}

func (u *uplink) send(to *machine, size int, deliver func(*process)) {
	i := slices.IndexFunc(u.streams, func(s *bulkStream) bool { return s.to == to })
	if i < 0 {
		i = len(u.streams)
		u.streams = append(u.streams, &bulkStream{to: to})
	}
	u.streams[i].parcels = append(u.streams[i].parcels, parcel{size, deliver})
	if !u.pumping {
		u.pumping = true
		u.pump()
	}
}

// pump sends the next stream's share, or its first message if that is less.
func (u *uplink) pump() {
	if len(u.streams) == 0 {
		u.pumping = false
		return
	}
	m, s := u.from, u.streams[0]
	first := &s.parcels[0]
	bytes := min(first.left, m.bandwidth/int(time.Second/quantum))
	first.left -= bytes
	deliver, sender := first.deliver, m.id
	if first.left > 0 {
		deliver = func(q *process) { q.arriving(sender) }
	} else {
		s.parcels = s.parcels[1:]
	}
	u.streams = u.streams[1:]
	if len(s.parcels) > 0 {
		u.streams = append(u.streams, s)
	}
	m.after(time.Duration(bytes)*time.Second/time.Duration(m.bandwidth), func() {
		s.to.received += bytes
		m.net.carry(m.site, s.to, m.lag, deliver)
		u.pump()
	})
}

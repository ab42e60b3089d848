package server

import (
	"iter"

	"tuplespace.example/tsd/internal/dataplane/replica"
	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/storage/wal"
)

// maxUnwritten is how many bytes may be acknowledged ahead of the disk, with
// --sync background, before the node waits for it after all.
const maxUnwritten = 16 << 20

// journal gathers the records of all buckets, so that they share each sync.
type journal struct {
	background bool
	// damage is why the log could not be read, if it could not.
	damage error

	batch, spare *disklog.Batch
	coder        codec.Coder
	scratch      []byte
	// issued is the last ticket that needs a sync, taken the last that the shell
	// has, and durable the last that it has written.
	issued, taken, durable replica.Ticket
	// due is set when records that nothing waits for have waited for a tick.
	due     bool
	writing bool
	stuck   int // ticks for which the present write has lasted

	checkpointing bool
	// logged is the size of the disk log, and imaged the node's bytes at the last
	// checkpoint. shrunk says that a copy was deleted since.
	logged, imaged int64
	shrunk         bool
}

func (j *journal) add(r *replica.Record, sync bool) replica.Ticket {
	if j.batch == nil {
		j.batch = new(disklog.Batch)
	}
	j.scratch = j.coder.Append(j.scratch[:0], r)
	j.batch.Add(j.scratch)
	if cap(j.scratch) > 1<<20 {
		j.scratch = nil
	}
	if sync || !j.background || j.batch.Len() > maxUnwritten {
		j.issued++
	}
	return j.issued
}

func (j *journal) pending() bool { return j.batch != nil && j.batch.Len() > 0 }

func (j *journal) tick() {
	if j.writing {
		j.stuck++
	}
}

// Write is one commit for the shell to make, with Disk.Write.
type Write struct {
	batch  *disklog.Batch
	ticket replica.Ticket
	// images stand for everything up to the end of the batch, if a checkpoint is due.
	images []iter.Seq[*replica.Record]
	logged int64
}

// WantsWrite reports whether TakeWrite has something for the disk.
func (s *Server) WantsWrite() bool {
	j := &s.journal
	return !j.writing && (j.issued > j.taken || j.due)
}

// WriteBehind makes due whatever was acknowledged ahead of the disk, and a
// checkpoint if one is needed. It is called with each Pulse, and before a stop.
func (s *Server) WriteBehind() {
	j := &s.journal
	j.due = j.pending() || s.wantsCheckpoint()
}

// TakeWrite returns the next commit. There is one at a time, and Written ends it.
func (s *Server) TakeWrite() (w Write, ok bool) {
	if !s.WantsWrite() {
		return w, false
	}
	j := &s.journal
	w = Write{batch: j.batch, ticket: j.issued}
	j.batch, j.spare = j.spare, nil
	j.taken, j.due, j.writing = j.issued, false, true
	if s.wantsCheckpoint() {
		w.images = s.images()
	}
	if w.images != nil {
		j.checkpointing, j.imaged, j.shrunk = true, s.bytes, false
	}
	return w, true
}

// Written reports that Disk.Write has made w durable.
func (s *Server) Written(w *Write) {
	j := &s.journal
	j.durable, j.logged, j.writing, j.stuck, j.damage = w.ticket, w.logged, false, 0, nil
	if w.batch != nil && w.batch.Len() <= 4<<20 {
		w.batch.Reset()
		j.spare = w.batch
	}
	s.syncing.moveTo(&s.dirty)
}

// Checkpointed reports that a Checkpoint has finished.
func (s *Server) Checkpointed() { s.journal.checkpointing = false }

// wantsCheckpoint keeps the disk within a small multiple of the live data: when
// the log has outgrown that, or the last checkpoint is mostly dead.
func (s *Server) wantsCheckpoint() bool {
	j, floor := &s.journal, s.cfg.Tuning.CheckpointAfter
	return !j.checkpointing && (j.shrunk || j.logged > max(floor, s.bytes) || j.imaged > floor+2*s.bytes)
}

func (s *Server) images() []iter.Seq[*replica.Record] {
	var images []iter.Seq[*replica.Record]
	for _, b := range s.buckets {
		image, ok := b.replica.Image()
		if !ok {
			return nil
		}
		images = append(images, image)
	}
	return images
}

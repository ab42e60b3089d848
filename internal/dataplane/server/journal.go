package server

import (
	"iter"
	"time"

	"tuplespace.example/tsd/internal/dataplane/budget"
	"tuplespace.example/tsd/internal/dataplane/replica"
	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/storage/wal"
)

const (
	// maxUnwritten is how many bytes may be acknowledged ahead of the disk, with
	// --sync background, before the node waits for it after all.
	maxUnwritten = 16 << 20
	// diskReserve is left free for the manager's log and the small files.
	diskReserve = 2 << 20
)

// journal gathers the records of all buckets, so that they share each sync. It also
// decides when to write a checkpoint, and makes no write that the disk lacks room for.
type journal struct {
	background bool
	// damage is why the log could not be read, if it could not.
	damage error

	batch, spare *wal.Batch
	coder        codec.Coder
	scratch      []byte
	// issued is the last ticket that needs a sync, taken the last that the shell
	// has, and durable the last that it has written.
	issued, taken, durable replica.Ticket
	// due is set when records that nothing waits for have waited for a tick.
	due bool
	// ahead is set if the batch may hold what has been acknowledged.
	ahead   bool
	writing bool
	stuck   int // ticks for which the present write has lasted, or waited for room
	closing bool
	// synced is how long the last write took, or half of what it was before, if that is more.
	synced time.Duration

	checkpointing bool
	// image estimates the size of a checkpoint that began now, and imaged is what it
	// was for the last. shrunk says that a copy was deleted since.
	image, imaged int64
	shrunk        bool

	disk DiskUse
	// segment is the size of the log's files, each of which is allocated whole.
	segment int64
	// allowance is what writes may take of the disk while a checkpoint is written.
	allowance int64
}

// DiskUse says how a node's disk is used, in bytes.
type DiskUse struct {
	// Checkpoint is the size of the last one, and Logged that of the writes since.
	Checkpoint, Logged int64
	Free               int64
}

func (j *journal) add(r *replica.Record, sync bool) replica.Ticket {
	if j.batch == nil {
		j.batch = new(wal.Batch)
	}
	j.scratch = j.coder.Append(j.scratch[:0], r)
	j.batch.Add(j.scratch)
	if cap(j.scratch) > 1<<20 {
		j.scratch = nil
	}
	if sync || !j.background || j.batch.Len() > maxUnwritten || !j.fits() {
		j.issued++
	} else {
		j.ahead = true
	}
	return j.issued
}

// fits reports whether the disk has room for the batch as it is.
func (j *journal) fits() bool {
	room := j.usable()
	if j.checkpointing {
		room = j.allowance
	}
	return j.onDisk(j.unwritten()) <= room
}

func (j *journal) unwritten() int64 {
	if j.batch == nil {
		return 0
	}
	return int64(j.batch.Len())
}

// usable returns the free bytes that the log may take.
func (j *journal) usable() int64 { return j.disk.Free - diskReserve - j.segment }

// onDisk returns the most that writing so many bytes can take: their sectors' headers,
// and the end of a segment that they did not fit in.
func (j *journal) onDisk(bytes int64) int64 { return bytes + bytes/16 + min(bytes, j.segment) }

// A step is what the journal does with its next batch.
type step uint8

const (
	// waitForRoom: there is none, and whoever waits for the batch waits longer.
	waitForRoom step = iota
	appendBatch
	// appendAndCheckpoint writes the checkpoint beside later writes.
	appendAndCheckpoint
	// checkpointInstead needs no room for the batch, which the checkpoint stands for.
	checkpointInstead
)

// next picks the step, given the size to which a checkpoint may grow, and the least
// size of the log that earns one.
//
// It keeps the disk within a small multiple of the live data, and always leaves room
// for one more checkpoint, since only that frees any.
func (j *journal) next(limit, floor int64) step {
	if j.checkpointing {
		return j.withoutCheckpoint()
	}
	image, batch := j.image, j.onDisk(j.unwritten())
	due := j.shrunk || j.disk.Logged > max(floor, image) || j.imaged > floor+2*image
	spare := j.usable() - image - image/16
	// One burst of writes, or of snapshots, can replace all that the node may hold. It
	// then needs room both for the burst and for the checkpoint that follows.
	needed := 2 * j.onDisk(max(image, limit))
	due = due || j.usable()-batch < needed && j.worthFreeing(j.dead())
	switch {
	case due && spare >= batch:
		return appendAndCheckpoint
	case due && spare >= 0:
		return checkpointInstead
	}
	return j.withoutCheckpoint()
}

// dead returns the bytes that a checkpoint would free, with those of the batch.
func (j *journal) dead() int64 {
	return j.disk.Checkpoint + j.disk.Logged + j.onDisk(j.unwritten()) - j.image
}

func (j *journal) worthFreeing(bytes int64) bool { return bytes > j.image/8+j.segment }

func (j *journal) withoutCheckpoint() step {
	// The room for what was acknowledged ahead may have been taken by another program.
	// At a stop it cannot be waited for, so the write is tried on the reserve.
	if j.fits() || j.ahead && j.closing {
		return appendBatch
	}
	return waitForRoom
}

func (s *Server) nextStep() step {
	j, limit := &s.journal, s.budget.Limit(budget.Checkpoint)
	next := j.next(limit, s.cfg.Tuning.CheckpointAfter)
	if next < appendAndCheckpoint {
		return next
	}
	// A checkpoint cannot begin in the middle of a snapshot, so it waits for those that
	// are coming in. But if they are about to take its room, it had better end them,
	// unless they would then only fill the same room again.
	loading, gain := false, j.dead()
	for _, b := range s.buckets {
		come, old, ok := b.replica.Loading()
		if ok {
			loading, gain = true, gain+old-j.onDisk(come)
		}
	}
	roomy := j.usable()-j.onDisk(j.unwritten()) >= j.onDisk(max(j.image, limit))
	if loading && (roomy || !j.worthFreeing(gain)) {
		return j.withoutCheckpoint()
	}
	return next
}

// measureImage keeps the journal's estimate up to date. It also keeps that near the
// size of the state, which is what the budget limits.
func (b *bucket) measureImage() {
	s := b.server
	u := &s.budget.Used
	if s.journal.image-u[budget.Checkpoint]-u[budget.CheckpointHistory] > s.budget.Limit(budget.Checkpoint)/8 {
		b.replica.Save()
	}
	image := b.replica.ImageSize()
	s.journal.image += image - b.image
	b.image = image
}

// lacksDisk reports whether records are waiting for room on the disk.
func (s *Server) lacksDisk() bool { return s.journal.unwritten() > 0 && s.nextStep() == waitForRoom }

func (s *Server) tickJournal() {
	j := &s.journal
	j.stuck++
	if !j.writing && !s.lacksDisk() {
		j.stuck = 0
	}
}

// Write is one commit for the shell to make, with Disk.Write.
type Write struct {
	// Took is how long the disk needed, which the shell says before Written.
	Took time.Duration

	batch  *wal.Batch
	ticket replica.Ticket
	// images stand for everything up to the end of the batch, if a checkpoint is due.
	// With instead, that is written at once, and the batch is not.
	images  []iter.Seq[*replica.Record]
	instead bool
	use     DiskUse
}

// WantsWrite reports whether TakeWrite has something for the disk.
func (s *Server) WantsWrite() bool {
	j := &s.journal
	return !j.writing && (j.issued > j.taken || j.due) && s.nextStep() != waitForRoom
}

// WriteBehind makes due whatever was acknowledged ahead of the disk, and a
// checkpoint if one is needed. It is called with each Pulse, and before a stop.
func (s *Server) WriteBehind() {
	s.journal.due = s.journal.unwritten() > 0 || s.nextStep() >= appendAndCheckpoint && s.journal.damage == nil
}

// Unwritten reports whether some record has not been given to the disk.
func (s *Server) Unwritten() bool { return s.journal.unwritten() > 0 }

// TakeWrite returns the next commit. There is one at a time, and Written ends it.
func (s *Server) TakeWrite() (w Write, ok bool) {
	if !s.WantsWrite() {
		return w, false
	}
	j, next := &s.journal, s.nextStep()
	if next >= appendAndCheckpoint {
		s.stopLoading()
	}
	w = Write{batch: j.batch, ticket: j.issued}
	batch := j.onDisk(j.unwritten())
	if next >= appendAndCheckpoint {
		w.images = s.images()
		j.imaged, j.shrunk = j.image, false
		j.allowance = j.usable() - j.imaged - j.imaged/16
		w.instead = next == checkpointInstead
		j.checkpointing = !w.instead
	}
	j.allowance -= batch
	j.batch, j.spare = j.spare, nil
	j.taken, j.due, j.ahead, j.writing = j.issued, false, false, true
	return w, true
}

// Written reports that Disk.Write has made w durable.
func (s *Server) Written(w *Write) {
	j := &s.journal
	j.durable, j.damage = w.ticket, nil
	j.writing, j.stuck = false, 0
	j.synced = max(w.Took, j.synced/2)
	s.Measured(w.use)
	if w.batch != nil && w.batch.Len() <= 4<<20 {
		w.batch.Reset()
		j.spare = w.batch
	}
	s.syncing.moveTo(&s.dirty)
	s.probeWritten()
}

// Checkpointed reports that a Checkpoint has finished, and what Disk.Measure says now.
func (s *Server) Checkpointed(use DiskUse) {
	s.journal.checkpointing = false
	s.Measured(use)
}

// Measured takes what Disk.Measure says. The shell calls it now and then, since
// others may fill or free the disk.
func (s *Server) Measured(use DiskUse) {
	j := &s.journal
	j.disk = use
	// A checkpoint in progress takes room that it is about to give back.
	if !j.checkpointing {
		s.budget.SetDisk(j.usable() + use.Checkpoint + use.Logged)
	}
}

func (s *Server) stopLoading() {
	for _, b := range s.buckets {
		if b.replica.StopLoading() {
			b.Budget()
			b.measureImage()
		}
	}
}

func (s *Server) images() []iter.Seq[*replica.Record] {
	var images []iter.Seq[*replica.Record]
	for _, b := range s.buckets {
		images = append(images, b.replica.Image())
	}
	return images
}

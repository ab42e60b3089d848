package sim

import (
	"fmt"
	"path"
	"syscall"
	"time"

	"tuplespace.example/tsd/internal/node/discovery"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/storage/datadir"
	"tuplespace.example/tsd/internal/storage/vfs"
	"tuplespace.example/tsd/internal/storage/vfs/memfs"
	"tuplespace.example/tsd/paxos/multipaxos"
)

const dataDir = "data"

// machine is what outlasts a process: an address, a clock and a disk.
type machine struct {
	*world
	site   site
	addr   string
	role   view.Role
	expect int
	// binary is the version of the program that it would start now.
	binary int
	// rate is its clock's, against true time.
	rate float64

	uplink uplink
	// received counts the bytes that have come through other machines' uplinks.
	received int

	disk *disk
	id   view.NodeID
	// process is nil while the machine is down, as it has been since downAt.
	process *process
	downAt  time.Duration
	// off is set from a loss of power until the next start. A machine that is on
	// refuses connections if it has no process, or until rejectsUntil.
	off          bool
	rejectsUntil time.Duration
	// blindUntil is a time before which it is sent views in vain.
	blindUntil time.Duration
	// doomed is set once its node is to be killed, and killed once that has exited for good.
	doomed, killed bool
}

// disk is a machine's storage. The two consensus protocols keep their state in
// plain values, as their real shells do in files that are written atomically.
type disk struct {
	*memfs.FS
	world     *world
	consensus multipaxos.Disk
	pledge    discovery.Pledge

	// fuse, if positive, counts down the calls before one fails. With cutPower the
	// machine goes down at that call, and otherwise only the process does.
	fuse     int
	cutPower bool
	blown    bool
	// stuckUntil is a time before which no write finishes.
	stuckUntil time.Duration
	// Until slowUntil, every write takes longer by slowBy.
	slowUntil, slowBy time.Duration
	// ballast is what other programs have taken of a small disk.
	ballast int64
	// voteFails makes the next write of the consensus log fail.
	voteFails bool
	// tainted is set from a corruption until the node has been admitted again.
	tainted bool
	// riskedAt is the last time at which it may have lost what it acknowledged.
	riskedAt time.Duration
}

func newDisk(w *world) *disk {
	d := &disk{FS: memfs.New(), world: w}
	if err := vfs.MkdirAll(d, dataDir); err != nil {
		w.failf("%v", err)
	}
	d.SetHook(d.hook)
	return d
}

// Nonce makes IDs differ from one disk to the next.
func (d *disk) Nonce() uint64 { return d.world.rand.Uint64() }

// diskReserve is what a node leaves free, whatever its log needs.
const diskReserve = 2 << 20

// logSize returns the bytes that the log's files take. It is no call of the node's,
// so it cannot fail.
func (d *disk) logSize(dir string) (bytes int64) {
	d.SetHook(nil)
	defer d.SetHook(d.hook)
	names, _ := d.List(dir) // The log may not exist yet.
	for _, name := range names {
		f, err := d.Open(path.Join(dir, name), 0)
		if err == nil {
			size, _ := f.Size()
			bytes += size
			f.Close()
		}
	}
	return bytes
}

func (d *disk) hook(op memfs.Op) error {
	if d.fuse > 0 {
		d.fuse--
		d.blown = d.fuse == 0
	}
	switch {
	case !d.blown:
		return nil
	case op.Kind == memfs.OpWrite && d.fuse == 0:
		d.fuse = -1
		return memfs.ShortWrite{N: d.world.rand.IntN(op.Len + 1)}
	}
	return syscall.EIO
}

func (w *world) addMachine(role view.Role, expect int) *machine {
	m := &machine{world: w, site: site(len(w.machines)), role: role, expect: expect, binary: w.firstVersion, disk: newDisk(w)}
	m.uplink.from = m
	m.addr = fmt.Sprintf("10.0.0.%d:7654", m.site+1)
	m.rate = 1 + drift*pick(w.rand, -1, 1, 2*w.rand.Float64()-1)
	w.machines = append(w.machines, m)
	m.start()
	return m
}

func (w *world) machineAt(addr string) *machine {
	for _, m := range w.machines {
		if m.addr == addr {
			return m
		}
	}
	return nil
}

func (m *machine) String() string { return m.addr }

// clock returns the machine's time, and span the true length of one of its durations.
func (m *machine) clock() time.Duration {
	return time.Duration(m.site+1)*time.Hour + time.Duration(float64(m.now)*m.rate)
}

func (m *machine) span(d time.Duration) time.Duration { return time.Duration(float64(d)/m.rate) + 1 }

// start starts a process, unless one runs or the node was killed.
func (m *machine) start() {
	if m.process != nil || m.killed {
		return
	}
	m.logf("%v starts", m)
	p := &process{machine: m, supports: m.binary, conns: map[uint64]*conn{}, suspects: map[view.NodeID]bool{}}
	m.process, m.off = p, false
	dir, err := datadir.Open(m.disk, dataDir)
	if p.failed(err) {
		return
	}
	p.dir, m.id = dir, dir.ID()
	m.byID[m.id] = m
	if dir.View() != nil && dir.View().ClusterVersion > p.supports {
		p.tooOld()
		return
	}
	m.oracle.upgraded[m.id] = m.oracle.upgraded[m.id] || p.supports == view.NewestVersion
	p.discover()
}

// crash ends the process. If the power goes too, so may what was not synced.
func (m *machine) crash(power bool) {
	if m.process == nil {
		return
	}
	m.logf("%v crashes (power lost: %v)", m, power)
	if m.background {
		m.disk.riskedAt = m.now
	}
	m.process.exit()
	m.off = power
	if power {
		m.disk.Crash(m.rand)
	}
}

func (m *machine) restartSoon() {
	m.after(pick(m.rand, m.between(0, 100*time.Millisecond), m.between(0, 3*time.Second)), m.start)
}

// refuses reports whether a connection to the machine is refused now.
func (m *machine) refuses() bool { return m.process == nil && !m.off || m.now < m.rejectsUntil }

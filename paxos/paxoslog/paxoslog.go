// Package paxoslog keeps the contract of package paxos with package multipaxos.
// It owns that state machine's clock, connections and bbolt file, and makes no
// decision of the protocol.
package paxoslog

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"tuplespace.example/tsd/paxos"
	"tuplespace.example/tsd/paxos/internal/check"
	"tuplespace.example/tsd/paxos/internal/engine"
	"tuplespace.example/tsd/paxos/multipaxos"
)

type paxosLog struct {
	cfg     paxos.Config
	disk    *engine.Disk
	store   *store
	network *network
	status  atomic.Pointer[paxos.Status]
	leaders engine.LeaderReporter

	open     context.Context
	stop     context.CancelFunc
	wake     chan struct{} // tells run of a new call
	suspects chan uint64
	stopped  chan struct{}
	closeErr error // written before stopped closes

	mu      sync.Mutex // never held through I/O
	node    *multipaxos.Node
	waiting map[multipaxos.Call]chan<- multipaxos.Result
}

// Open opens the log in cfg.Dir. A sole voter leads when Open returns.
func Open(cfg paxos.Config) (paxos.Log, error) { return open(cfg, nil) }

func open(cfg paxos.Config, fault engine.Fault) (paxos.Log, error) {
	cfg, err := engine.Complete(cfg)
	if err != nil {
		return nil, err
	}
	l := &paxosLog{
		cfg: cfg, disk: engine.NewDisk(cfg, fault),
		wake: make(chan struct{}, 1), suspects: make(chan uint64, 1), stopped: make(chan struct{}),
		waiting: map[multipaxos.Call]chan<- multipaxos.Result{},
	}
	l.status.Store(&paxos.Status{})
	err = engine.Guard(cfg.Dir, func() (err error) {
		l.store, err = openStore(cfg.Dir, cfg.ID)
		return err
	})
	if err != nil {
		return nil, err
	}
	if err := engine.Guard(cfg.Dir, l.load); err != nil {
		return nil, errors.Join(err, l.store.close())
	}
	l.open, l.stop = context.WithCancel(context.Background())
	l.network = startNetwork(l.open, cfg, engine.NewNetwork(cfg, l.disk))
	go l.run()
	return l, nil
}

// load makes the node and applies its log. It has nothing to send yet.
func (l *paxosLog) load() error {
	disk, err := l.store.load()
	if err == nil && l.cfg.Voter && disk.State == (multipaxos.State{}) {
		return engine.Lost(l.cfg.Dir)
	}
	if err == nil {
		l.node, err = multipaxos.New(multipaxos.Config{ID: l.cfg.ID, Found: l.cfg.Found, Seed: rand.Uint64()}, disk)
	}
	if err != nil {
		return engine.Damaged(l.cfg.Dir, err)
	}
	return l.work(func(multipaxos.Message) {})
}

func (l *paxosLog) run() {
	defer close(l.stopped)
	if err := l.drive(); err != nil {
		l.cfg.OnFailure(err)
	}
	l.stop()
	l.status.Store(&paxos.Status{Voters: l.Status().Voters})
	l.closeErr = errors.Join(l.network.close(), l.store.close())
}

func (l *paxosLog) drive() error {
	ticker := time.NewTicker(l.cfg.Timeout / multipaxos.TicksPerTimeout)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			l.mu.Lock()
			l.node.Tick()
			l.mu.Unlock()
		case m := <-l.network.inbox:
			l.step(m)
		case id := <-l.suspects:
			l.suspect(id)
		case <-l.wake:
		case <-l.open.Done():
			return nil
		}
		if err := l.work(l.network.send); err != nil {
			return err
		}
	}
}

// step also takes the messages behind m, so that they share one write.
func (l *paxosLog) step(m multipaxos.Message) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.node.Step(m)
	l.stepWaiting()
}

// suspect takes the waiting messages first, since one from the dead leader would
// undo the suspicion.
func (l *paxosLog) suspect(id uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.stepWaiting()
	l.node.Suspect(id)
}

// stepWaiting needs l.mu.
func (l *paxosLog) stepWaiting() {
	for range len(l.network.inbox) {
		l.node.Step(<-l.network.inbox)
	}
}

// work carries out one Ready. The write for a snapshot that it takes can wait
// for the next.
func (l *paxosLog) work(send func(multipaxos.Message)) error {
	l.mu.Lock()
	rd := l.node.Ready()
	status := l.node.Status()
	l.mu.Unlock()

	if !rd.Write.Empty() {
		if err := l.disk.Write(func() error { return l.store.save(rd.Write) }); err != nil {
			return err
		}
	}
	old := l.status.Swap(&status)
	if status.Leader != old.Leader {
		l.leaders.Report(&l.cfg, status.Leader)
	}
	for _, m := range rd.Messages {
		send(m)
	}

	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.node.Apply(rd, l.cfg.Machine); err != nil {
		l.cfg.Logger.Warn("the consensus log cannot be cut, and will grow", "error", err)
	}
	for _, r := range rd.Results {
		if done, ok := l.waiting[r.Call]; ok {
			delete(l.waiting, r.Call)
			done <- r
		}
	}
	return nil
}

func (l *paxosLog) Append(ctx context.Context, cmd []byte) error {
	if err := check.Command(cmd); err != nil {
		return err
	}
	cmd = bytes.Clone(cmd) // the node keeps it
	return l.call(ctx, func() (multipaxos.Call, error) { return l.node.Append(cmd) }).Err
}

func (l *paxosLog) Confirm(ctx context.Context) (uint64, error) {
	r := l.call(ctx, l.node.Confirm)
	return r.Term, r.Err
}

func (l *paxosLog) SetVoters(ctx context.Context, ids []uint64) error {
	return l.call(ctx, func() (multipaxos.Call, error) { return l.node.SetVoters(ids) }).Err
}

func (l *paxosLog) Transfer(ctx context.Context) error { return l.call(ctx, l.node.Transfer).Err }

// call starts a call on the node, and waits for its result.
func (l *paxosLog) call(ctx context.Context, start func() (multipaxos.Call, error)) multipaxos.Result {
	if l.open.Err() != nil {
		return multipaxos.Result{Err: paxos.ErrClosed}
	}
	if err := ctx.Err(); err != nil {
		return multipaxos.Result{Err: err}
	}
	done := make(chan multipaxos.Result, 1)
	call, err := l.begin(start, done)
	if err != nil {
		return multipaxos.Result{Err: err}
	}
	select {
	case r := <-done:
		return r
	case <-l.open.Done():
		return multipaxos.Result{Err: paxos.ErrClosed}
	case <-ctx.Done():
		l.mu.Lock()
		defer l.mu.Unlock()
		delete(l.waiting, call)
		l.node.Abandon(call)
		return multipaxos.Result{Err: ctx.Err()}
	}
}

func (l *paxosLog) begin(start func() (multipaxos.Call, error), done chan<- multipaxos.Result) (multipaxos.Call, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	call, err := start()
	if err != nil {
		return 0, err
	}
	l.waiting[call] = done
	select {
	case l.wake <- struct{}{}:
	default:
	}
	return call, nil
}

func (l *paxosLog) Suspect(id uint64) {
	if id == 0 || id != l.status.Load().Leader {
		return
	}
	select {
	case l.suspects <- id:
	default:
	}
}

func (l *paxosLog) Status() paxos.Status {
	s := *l.status.Load()
	if l.disk.Stuck() {
		s.Leading, s.Leader = false, 0
	}
	s.Voters = slices.Clone(s.Voters)
	return s
}

func (l *paxosLog) Close() error {
	l.stop()
	<-l.stopped
	return l.closeErr
}

package conformance_test

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"io"
	"strconv"
	"strings"
	"time"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/tuplespace"
)

// goRequest has the fields of every request of the driver protocol.
type goRequest struct {
	Op, Space, Order, Group     string
	Tx, Watch, Lock, From, Name string
	ID                          uint64 `json:",string"`
	State                       client.State
	Tuples                      [][]any
	Template, Unless, Unique    []any
	Max, Parallel               int
	MaxAttempts                 int `json:"max_attempts"`
	TTL, Delay, Lease           millis
	JobTimeout                  millis `json:"job_timeout"`
	Timeout                     *millis
	Backoff                     [2]millis
	Force                       bool
	Attempt                     *bool
}

type millis int64

func (m millis) duration() time.Duration { return time.Duration(m) * time.Millisecond }

var errorCodes = map[error]string{
	client.ErrInvalid: "invalid", client.ErrNotFound: "not_found", client.ErrTxEnded: "tx_ended", client.ErrBehind: "behind",
}

type goDriver struct {
	client   *client.Client
	leases   map[string]time.Duration
	txs      map[string]*client.Tx
	watchers map[string]*client.Watcher
	locks    map[string]*client.Lock
}

// driveGo is the Go driver, which runs in the test's own process.
func driveGo(ctx context.Context, c *client.Client, in io.Reader, out io.Writer) error {
	d := goDriver{c, map[string]time.Duration{}, map[string]*client.Tx{}, map[string]*client.Watcher{}, map[string]*client.Lock{}}
	requests, replies := json.NewDecoder(bufio.NewReader(in)), json.NewEncoder(out)
	for requests.More() {
		var r goRequest
		if err := requests.Decode(&r); err != nil {
			return err
		}
		reply, err := d.answer(ctx, &r)
		if err != nil {
			reply = object{"error": "unexpected", "message": err.Error()}
			for kind, code := range errorCodes {
				if errors.Is(err, kind) {
					reply["error"] = code
				}
			}
		}
		if err := replies.Encode(reply); err != nil {
			return err
		}
	}
	return nil
}

func (d *goDriver) answer(ctx context.Context, r *goRequest) (object, error) {
	s := d.client.Space(r.Space).WithState(r.State).OrderBy(r.Order).GroupBy(r.Group)
	template := each(r.Template, goField)
	switch r.Op {
	case "out":
		return put(ctx, s, r)
	case "take":
		if r.Tx != "" {
			return matches(d.tx(s, r).Take(ctx, r.Max, r.Timeout.duration(), template...))
		}
		return matches(s.Take(ctx, r.Max, r.Timeout.duration(), template...))
	case "read":
		return matches(s.Read(ctx, r.Max, r.Timeout.duration(), template...))
	case "count":
		return count(s.Count(ctx, template...))
	case "all":
		return all(ctx, s, template)
	case "renew":
		return object{}, s.Renew(ctx, r.ID, r.TTL.duration())
	case "cancel":
		if r.Force {
			return object{}, s.ForceCancel(ctx, r.ID)
		}
		return object{}, s.Cancel(ctx, r.ID)
	case "spaces":
		spaces, err := d.client.Spaces(ctx)
		return object{"spaces": each(spaces, showSpace)}, err
	case "begin":
		d.leases[r.Tx] = r.Lease.duration()
		delete(d.txs, r.Tx)
		return object{}, nil
	case "commit":
		return object{}, commit(ctx, d.tx(s, r), r)
	case "abort":
		return object{}, abort(ctx, d.tx(s, r), r)
	case "watch":
		return object{}, d.watch(ctx, s, r, template)
	case "next":
		return next(ctx, d.watchers[r.Watch])
	case "lock":
		return d.lock(ctx, s, r)
	case "lost":
		<-d.locks[r.Lock].Context().Done()
		return object{}, nil
	case "unlock":
		return object{}, d.locks[r.Lock].Unlock()
	case "work":
		return work(ctx, s, r, template)
	case "retry":
		return count(s.Retry(ctx, template...))
	}
	return nil, errors.New("unknown op " + r.Op)
}

// tx begins a transaction at its first use, since in Go the order and the group of
// its takes belong to the space that begins it.
func (d *goDriver) tx(s *client.Space, r *goRequest) *client.Tx {
	if d.txs[r.Tx] == nil {
		d.txs[r.Tx] = s.Begin(client.Lease(d.leases[r.Tx]))
	}
	return d.txs[r.Tx]
}

func goTuple(fields []any) tuplespace.Tuple { return each(fields, goField) }

func formatID(id uint64) string { return strconv.FormatUint(id, 10) }

func showMatch(m client.Match) object {
	return object{"id": formatID(m.ID), "tuple": each(m.Tuple, typedField), "attempts": m.Attempts, "state": m.State}
}

func showSpace(s client.SpaceInfo) object {
	return object{"name": s.Name, "tuples": s.Tuples, "held": s.Held, "delayed": s.Delayed}
}

func matches(found []client.Match, err error) (object, error) {
	return object{"matches": each(found, showMatch)}, err
}

func count(n int, err error) (object, error) { return object{"count": n}, err }

func putOptions(r *goRequest) []client.PutOption {
	options := []client.PutOption{client.TTL(r.TTL.duration()), client.Delay(r.Delay.duration())}
	if r.Unless != nil {
		options = append(options, client.Unless(each(r.Unless, goField)...))
	}
	if r.Unique != nil {
		options = append(options, client.Unique(each(r.Unique, goField)...))
	}
	return options
}

func put(ctx context.Context, s *client.Space, r *goRequest) (object, error) {
	ids, err := s.PutAll(ctx, each(r.Tuples, goTuple), putOptions(r)...)
	if errors.Is(err, client.ErrExists) {
		err = nil
	}
	return object{"ids": each(ids, formatID)}, err
}

func all(ctx context.Context, s *client.Space, template []any) (object, error) {
	var found []client.Match
	for m, err := range s.All(ctx, template...) {
		if err != nil {
			return nil, err
		}
		found = append(found, m)
	}
	return matches(found, nil)
}

func commit(ctx context.Context, tx *client.Tx, r *goRequest) error {
	for _, fields := range r.Tuples {
		if err := tx.PutWith(goTuple(fields), putOptions(r)...); err != nil {
			return err
		}
	}
	return tx.Commit(ctx)
}

func abort(ctx context.Context, tx *client.Tx, r *goRequest) error {
	options := []client.AbortOption{client.Backoff(r.Delay.duration())}
	if r.Attempt != nil && !*r.Attempt {
		options = append(options, client.GiveBack())
	}
	return tx.AbortWith(ctx, options...)
}

func (d *goDriver) watch(ctx context.Context, s *client.Space, r *goRequest, template []any) (err error) {
	from, named := map[string]client.Position{"now": client.Now, "existing": client.Existing}[r.From]
	if !named {
		from = client.Position(must(strconv.ParseUint(r.From, 10, 64)))
	}
	d.watchers[r.Watch], err = s.Watch(ctx, from, template...)
	return err
}

func next(ctx context.Context, w *client.Watcher) (object, error) {
	event, err := w.Next(ctx)
	reply := showMatch(event.Match)
	reply["kind"], reply["position"] = event.Kind, formatID(uint64(w.Position()))
	return reply, err
}

func (d *goDriver) lock(ctx context.Context, s *client.Space, r *goRequest) (object, error) {
	acquire := s.Lock
	switch {
	case r.Timeout == nil:
	case *r.Timeout == 0:
		acquire = s.TryLock
	default:
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, r.Timeout.duration())
		defer cancel()
	}
	lock, err := acquire(ctx, r.Name, client.LockTTL(r.TTL.duration()))
	if errors.Is(err, client.ErrExists) || errors.Is(err, context.DeadlineExceeded) {
		return object{"token": nil}, nil
	}
	if err != nil {
		return nil, err
	}
	d.locks[r.Lock] = lock
	return object{"token": formatID(lock.Token())}, nil
}

func work(ctx context.Context, s *client.Space, r *goRequest, template []any) (object, error) {
	outcomes := map[client.Outcome]int{}
	err := s.Work(ctx, template, client.WorkOptions{
		Parallel: r.Parallel, MaxAttempts: r.MaxAttempts, Drain: true, JobTimeout: r.JobTimeout.duration(),
		MinBackoff: r.Backoff[0].duration(), MaxBackoff: r.Backoff[1].duration(),
		OnReport: func(report client.Report) { outcomes[report.Outcome]++ },
	}, handle)
	return object{"done": outcomes[client.JobDone], "failed": outcomes[client.JobGivenUp]}, err
}

func handle(ctx context.Context, job *client.Job) error {
	kind, _ := job.Tuple[1].(string)
	switch kind {
	case "hang":
		<-ctx.Done()
		return ctx.Err()
	case "huge":
		return job.Out("done", strings.Repeat("x", 2<<20))
	case "wordy":
		return errors.New(strings.Repeat("é", 2000))
	}
	err := job.Out("done", []any(job.Tuple), job.Attempts)
	if kind == "fail" || kind == "flaky" && job.Attempts < 2 {
		return errors.New("no good")
	}
	return err
}

//go:build unix

package integration

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/integration/internal/testcluster"
	"tuplespace.example/tsd/tuplespace"
)

// The sizing rule of docs/operations.md, at the least limit for which it holds.
const (
	maxBytes     = 64 << 20
	memoryNeeded = 4 * maxBytes
	diskNeeded   = 4*maxBytes + 100<<20
)

var maxBytesFlag = fmt.Sprint("--max-bytes=", maxBytes)

func payload(size int) string { return strings.Repeat("x", size) }

// formOnSmallDisks forms a cluster whose nodes each have a disk of a size.
func formOnSmallDisks(t testing.TB, nodes, size int, flags ...string) *testcluster.Cluster {
	t.Helper()
	c := testcluster.New(t, flags...)
	for range nodes {
		c.SmallDisk(c.Add(), size)
	}
	c.Launch(c.Nodes...)
	return c
}

// fillUp puts the tuples that batch returns until the cluster is full, and counts them.
func fillUp(t testing.TB, s *client.Space, batch func(first int) []tuplespace.Tuple, options ...client.PutOption) (put int) {
	t.Helper()
	for {
		ids, err := s.PutAll(bounded(t), batch(put), options...)
		if errors.Is(err, client.ErrFull) && !errors.Is(err, client.ErrUnknown) {
			return put
		}
		must(t, err)
		put += len(ids)
	}
}

func oneOfSize(size int) func(int) []tuplespace.Tuple {
	return func(i int) []tuplespace.Tuple { return []tuplespace.Tuple{{i, payload(size)}} }
}

func wantReady(t *testing.T, n *testcluster.Node) {
	t.Helper()
	testcluster.Await(t, n.Addr+" to be ready", func() error {
		status, reply, err := request(n, "GET", "/readyz", "", "")
		if status != http.StatusOK {
			return fmt.Errorf("%d %s %w", status, reply, err)
		}
		return nil
	})
}

func TestABacklogThatFillsEveryDiskCanBeDrained(t *testing.T) {
	long(t)
	t.Parallel()
	c := formOnSmallDisks(t, 3, 40e6)
	s := c.Client().Space("s")
	backlog := fillUp(t, s, oneOfSize(100_000))
	if backlog < 20 {
		t.Fatalf("only %d jobs fit", backlog)
	}
	wantText(t, c.Tsctl("status"), "disk")
	killAll(c.Nodes...)
	for _, n := range c.Nodes {
		n.Start()
	}
	for i := range backlog {
		must(t, failure(s.In(bounded(t), i, tuplespace.Any)))
	}
	wantCount(t, s, 0)
	testcluster.Await(t, "room", func() error { return s.Out(bounded(t), 0, payload(100_000)) })
	c.Verify()
}

func TestCallersBeyondTheLimitOfOpenFilesAreTurnedAway(t *testing.T) {
	long(t)
	t.Parallel()
	const callers = 1100
	c := testcluster.New(t)
	n := c.Add()
	n.OpenFiles = 1024
	c.Launch(n)
	cl := c.Client()
	var sessions []*session
	var turnedAway atomic.Int64
	for range callers {
		s, body := connect(t, n), `{"template": "(never)", "timeout": "1h"}`
		// The node may have closed the connection already.
		fmt.Fprintf(s.conn, "POST /v1/spaces/s/in HTTP/1.1\r\nHost: %s\r\nContent-Length: %d\r\n\r\n%s", n.Addr, len(body), body)
		go func() {
			_, _ = io.ReadFull(s.conn, make([]byte, 1)) // Any reply or error ends the wait.
			turnedAway.Add(1)
		}()
		sessions = append(sessions, s)
	}
	testcluster.Await(t, "the excess to be turned away", func() error {
		if int(turnedAway.Load()) < callers-n.OpenFiles {
			return fmt.Errorf("%d were", turnedAway.Load())
		}
		return nil
	})
	// So much makes the log open new segments and a checkpoint.
	for range 80 {
		must(t, cl.Space("large").Out(bounded(t), payload(1e6)))
		must(t, failure(cl.Space("large").In(bounded(t), tuplespace.Any)))
	}
	if turnedAway.Load() > callers/2 {
		t.Errorf("%d of %d callers were turned away", turnedAway.Load(), callers)
	}
	for _, s := range sessions {
		s.conn.Close()
	}
	wantReady(t, n)
}

// wakeCrowd makes 5,000 callers wait, each with its own template, and then puts one
// batch of 10,000 tuples. It returns the processor time that this cost the primary.
func wakeCrowd(t testing.TB, c *testcluster.Cluster, template func(i int) any) time.Duration {
	t.Helper()
	const callers = 5000
	primary := c.Nodes[0]
	name := c.SpaceLedBy(primary)
	var crowd errgroup.Group
	var s *client.Space
	for i := range callers {
		if i%500 == 0 {
			s = c.Client().Space(name)
		}
		s := s
		crowd.Go(func() error { return failure(s.In(t.Context(), template(2*i+1))) })
	}
	awaitWaiters(t, primary, name, callers)
	var batch []tuplespace.Tuple
	for i := range 2 * callers {
		batch = append(batch, tuplespace.Tuple{2*callers - i})
	}
	before := primary.CPU()
	must(t, failure(s.PutAll(bounded(t), batch)))
	awaitWaiters(t, primary, name, 0)
	must(t, crowd.Wait())
	cost := primary.CPU() - before
	must(t, failure(s.Take(bounded(t), len(batch), 0, tuplespace.Rest)))
	return cost
}

func aValue(i int) any { return i }
func aRange(i int) any { return tuplespace.Range(i, i) }

func TestABatchForACrowdThatWaitsOnRangesRemovesNobody(t *testing.T) {
	long(t)
	c := testcluster.New(t)
	c.Form(3)
	before := c.Settle()
	wakeCrowd(t, c, aRange)
	after := c.Settle()
	if changedMembers(after, before.View) {
		t.Fatalf("the history is %+v", after.History)
	}
}

func TestAWatchIntoAFileSeesAllOfALargeImport(t *testing.T) {
	long(t)
	t.Parallel()
	const tuples = 300_000
	c := testcluster.New(t)
	c.Form(1)
	var input bytes.Buffer
	for i := range tuples {
		fmt.Fprintf(&input, "[\"job\", %d]\n", i)
	}
	must(t, os.WriteFile(c.Path("jobs.jsonl"), input.Bytes(), 0o600))
	watch := c.Shell("exec tsctl watch '...' >events")
	seen := func(text string) int {
		events, _ := os.ReadFile(c.Path("events")) // It may not exist yet.
		return bytes.Count(events, []byte(text))
	}
	testcluster.Await(t, "the watch to start", func() error {
		c.Tsctl("out", "hello")
		if seen("hello") == 0 {
			return errors.New("it has seen nothing")
		}
		return nil
	})
	c.Tsctl("import", c.Path("jobs.jsonl"))
	testcluster.Await(t, "every event", func() error {
		if seen("job") != tuples {
			return fmt.Errorf("it has seen %d: %s", seen("job"), watch.Log())
		}
		return nil
	})
}

func TestAHundredCallersListASpaceThatIsBeingWritten(t *testing.T) {
	long(t)
	t.Parallel()
	const tuples = 10_000
	c := testcluster.New(t)
	c.Form(1)
	cl := c.Client()
	var batch []tuplespace.Tuple
	for i := range tuples {
		batch = append(batch, tuplespace.Tuple{"listed", i, payload(100)})
	}
	must(t, failure(cl.Space("s").PutAll(bounded(t), batch)))
	var spaces []*client.Space
	for range 100 {
		spaces = append(spaces, c.Client().Space("s"))
	}
	var listers errgroup.Group
	var begun sync.WaitGroup
	begun.Add(len(spaces))
	for _, s := range spaces {
		listers.Go(func() error {
			// Nobody reads a second page until all have their first.
			awaitOthers := sync.OnceFunc(func() {
				begun.Done()
				begun.Wait()
			})
			defer awaitOthers()
			listed := 0
			for _, err := range s.All(t.Context(), "listed", tuplespace.Rest) {
				// The write between pages makes each caller's instant a different one.
				if listed%500 == 0 && err == nil {
					err = s.Out(t.Context(), "other")
				}
				if err != nil {
					return err
				}
				awaitOthers()
				listed++
			}
			if listed != tuples {
				return fmt.Errorf("a caller got %d tuples", listed)
			}
			return nil
		})
	}
	must(t, listers.Wait())
}

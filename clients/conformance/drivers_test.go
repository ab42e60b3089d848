package conformance_test

import (
	"bufio"
	"encoding/json"
	"io"
	"strings"
	"testing"
	"time"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/clients/internal/clienttest"
)

type object = map[string]any

// A language starts drivers, and skips the test if it lacks a program.
type language struct {
	name  string
	start func(t *testing.T, addrs []string) (requests io.Writer, replies io.Reader)
}

var languages = []language{
	{"go", startGo},
	{"python", python("blocking")},
	{"asyncio", python("asyncio")},
	{"javascript", func(t *testing.T, addrs []string) (io.Writer, io.Reader) {
		clienttest.DependOn(t, "../javascript/src", "../javascript/test")
		return startProgram(t, addrs, clienttest.Need(t, "node"), "../javascript/test/driver.mjs")
	}},
}

func python(form string) func(*testing.T, []string) (io.Writer, io.Reader) {
	return func(t *testing.T, addrs []string) (io.Writer, io.Reader) {
		python := clienttest.NeedPython(t, "python3")
		clienttest.DependOn(t, "../python/src", "../python/tests")
		return startProgram(t, addrs, "PYTHONPATH=../python/src", python, "../python/tests/driver.py", form)
	}
}

func startProgram(t *testing.T, addrs []string, command ...string) (io.Writer, io.Reader) {
	p := clienttest.Start(t, clienttest.Command(t.Context(), "", append(command, strings.Join(addrs, ","))...))
	return p.Stdin, p.Stdout
}

func startGo(t *testing.T, addrs []string) (io.Writer, io.Reader) {
	c, err := client.Dial(t.Context(), addrs)
	clienttest.Check(t, err)
	in, requests := io.Pipe()
	replies, out := io.Pipe()
	go func() { out.CloseWithError(driveGo(t.Context(), c, in, out)) }()
	t.Cleanup(func() {
		requests.Close()
		c.Close()
	})
	return requests, replies
}

// driver is the runner's end of one.
type driver struct {
	requests *json.Encoder
	replies  chan []byte
}

func (l language) newDriver(t *testing.T, addrs []string) *driver {
	requests, replies := l.start(t, addrs)
	d := &driver{json.NewEncoder(requests), make(chan []byte, 1)}
	go func() {
		defer close(d.replies)
		lines := bufio.NewReader(replies)
		for {
			line, err := lines.ReadBytes('\n')
			if err != nil {
				return
			}
			d.replies <- line
		}
	}()
	return d
}

func (d *driver) send(t *testing.T, request object) {
	t.Helper()
	clienttest.Check(t, d.requests.Encode(request))
}

func (d *driver) receive(t *testing.T) object {
	t.Helper()
	select {
	case line, ok := <-d.replies:
		if !ok {
			t.Fatal("the driver has ended")
		}
		reply, err := decode(line)
		clienttest.Check(t, err)
		return reply.(object)
	case <-time.After(clienttest.Timeout):
		t.Fatal("the driver does not answer")
		return nil
	}
}

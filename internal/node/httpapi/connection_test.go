package httpapi_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"tuplespace.example/tsd/internal/node/httpapi"
)

// pipe is a listener of connections in memory, which a test's clock can time.
type pipe chan net.Conn

func (p pipe) Accept() (net.Conn, error) {
	if conn, ok := <-p; ok {
		return conn, nil
	}
	return nil, net.ErrClosed
}

func (p pipe) Close() error   { close(p); return nil }
func (p pipe) Addr() net.Addr { return &net.TCPAddr{} }

func TestASenderThatIsTooSlowOrTooLargeIsCutOff(t *testing.T) {
	const head = "POST /v1/spaces/a/out HTTP/1.1\r\nHost: localhost\r\n"
	chunk := fmt.Sprintf("%x\r\n%s\r\n", 1<<20, strings.Repeat(" ", 1<<20))
	for name, c := range map[string]struct {
		sent   string
		status int // or zero for no reply
		after  time.Duration
	}{
		"half a header":       {head, 0, 10 * time.Second},
		"half a body":         {head + "Content-Length: 9\r\n\r\n{", 408, time.Minute},
		"a long header":       {head + "Padding: " + strings.Repeat("x", 40<<10), 431, 0},
		"a long body":         {head + "Content-Length: 33554433\r\n\r\n", 413, 0},
		"a long chunked body": {head + "Transfer-Encoding: chunked\r\n\r\n" + strings.Repeat(chunk, 33), 413, 0},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				near, far := net.Pipe()
				listener, server := make(pipe, 1), httpapi.NewServer(httpapi.Config{})
				listener <- far
				go func() { _ = server.Serve(listener) }()
				go func() { _, _ = io.Copy(near, strings.NewReader(c.sent)) }()
				began, status := time.Now(), 0
				response, err := http.ReadResponse(bufio.NewReader(near), nil)
				if err == nil {
					status = response.StatusCode
				}
				took := time.Since(began)
				if status != c.status || took != c.after {
					t.Errorf("got status %d after %v; want %d after %v", status, took, c.status, c.after)
				}
				near.Close()
				check(t, server.Shutdown(t.Context()))
			})
		})
	}
}

func TestOnlyNewcomersMeetTheLimitOnConnections(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		listener, server := make(pipe), httpapi.NewServer(httpapi.Config{})
		go func() { _ = server.Serve(listener) }()
		defer server.Close()
		connect := func(n int) (last net.Conn) {
			for range n {
				near, far := net.Pipe()
				listener <- far
				last = near
			}
			return last
		}
		expect := func(who string, conn net.Conn, want int) {
			status := 0
			_, _ = io.WriteString(conn, "GET /openapi.json HTTP/1.1\r\nHost: localhost\r\n\r\n")
			response, err := http.ReadResponse(bufio.NewReader(conn), nil)
			if err == nil {
				status = response.StatusCode
				_, _ = io.Copy(io.Discard, response.Body)
			}
			if status != want {
				t.Errorf("%s got status %d; want %d", who, status, want)
			}
		}
		inside, turnedAway := connect(10_000), connect(1_000)
		expect("a connection far past the limit", connect(1), 0)
		expect("a connection past the limit", turnedAway, 503)
		expect("the last within the limit", inside, 200)
		time.Sleep(11 * time.Second) // the silent ones are dropped
		expect("a later connection", connect(1), 200)
	})
}

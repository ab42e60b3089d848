package httpapi_test

import (
	"bufio"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"tuplespace.example/tsd/internal/node/httpapi"
	"tuplespace.example/tsd/internal/node/service"
)

// stream reads server-sent events, and remembers the last id as a browser does.
type stream struct {
	t        *testing.T
	lines    *bufio.Scanner
	position string
}

// watch returns once the stream has sent its first position.
func (u user) watch(template string) *stream {
	u.t.Helper()
	response, err := u.with("Accept", "text/event-stream").open(u.t.Context(), "GET", "watch?template="+url.QueryEscape(template), nil)
	check(u.t, err)
	u.t.Cleanup(func() { response.Body.Close() })
	if response.StatusCode != http.StatusOK || response.Header.Get("Content-Type") != "text/event-stream" {
		u.t.Fatalf("a watch got %s, of type %s", response.Status, response.Header.Get("Content-Type"))
	}
	s := &stream{t: u.t, lines: bufio.NewScanner(response.Body)}
	if response.Request.Header.Get("Last-Event-ID") == "" {
		frame := s.frame()
		if frame["event"] != "position" || frame["data"] != `{"position":"`+s.position+`"}` {
			u.t.Fatalf("a watch began with %v; want a position", frame)
		}
	}
	return s
}

func (s *stream) frame() map[string]string {
	s.t.Helper()
	frame := map[string]string{}
	for s.lines.Scan() {
		name, value, ok := strings.Cut(s.lines.Text(), ": ")
		if !ok {
			return frame
		}
		frame[name] = value
		if name == "id" {
			s.position = value
		}
	}
	s.t.Fatalf("the stream ended: %v", s.lines.Err())
	return nil
}

// expect checks the kind of the next event, and a part of its data.
func (s *stream) expect(event, data string) {
	s.t.Helper()
	frame := s.frame()
	for frame["event"] == "position" && event != "position" {
		frame = s.frame()
	}
	if frame["event"] != event || !strings.Contains(frame["data"], data) {
		s.t.Fatalf("got %v; want %s with %s", frame, event, data)
	}
	if event == "error" && s.lines.Scan() {
		s.t.Errorf("after its error the stream sent %q", s.lines.Text())
	}
}

func TestAWatchReportsWhatHappensToItsMatches(t *testing.T) {
	u := visitor(t)
	u.put(`["job", "before"]`)
	events := u.watch(`(job, ?)`)
	id := u.put(`["job", "a\n\nevent: in"], ["other", 1]`)
	u.post("inp", `{"template": "(job, before)"}`).ok()
	u.post("out", `{"tuples": [["job", 2]], "ttl": "1ms"}`).ok()
	events.expect("out", `{"id":"`+id+`","tuple":["job","a\n\nevent: in"],"attempts":0}`)
	events.expect("in", `["job","before"]`)
	events.expect("out", `["job",2]`)
	events.expect("expire", `["job",2]`)
}

func TestAPositionIsAnEventWithDataWhateverTheRequestAccepts(t *testing.T) {
	u := visitor(t)
	response, err := u.open(t.Context(), "GET", "watch?template=(?)", nil)
	check(t, err)
	defer response.Body.Close()
	events := &stream{t: t, lines: bufio.NewScanner(response.Body)}
	first := events.frame()
	if events.position == "" || first["event"] != "position" || first["data"] != `{"position":"`+events.position+`"}` {
		t.Errorf("the watch began with %v; want a position", first)
	}
}

func TestAWatchResumesAfterAnyIDOnAnyNode(t *testing.T) {
	u := visitor(t)
	events := u.watch(`[{"$type": "int"}]`)
	u.put(`[0], [1], [2]`)
	for i, addr := range shared.Addrs() {
		events = u.at(addr).with("Last-Event-ID", events.position).watch(`(?int)`)
		events.expect("out", fmt.Sprintf(`"tuple":[%d]`, i))
	}
}

func TestAWatchThatCannotResumeSaysSo(t *testing.T) {
	u := visitor(t)
	u.put(`[1], [2]`)
	u.get("watch?template=(?)&after=0").refused(410, "behind", "start the watch again")
}

func TestAWatchCanStartWithWhatIsThere(t *testing.T) {
	u := visitor(t)
	u.put(`[1], ["other"], [2]`)
	u.post("inp", `{"template": [1], "lease": "1m"}`).ok()
	events := u.with("Last-Event-ID", "existing").watch(`(?int)`)
	events.expect("out", `"tuple":[1]`)
	resumed := u.at(shared.Addrs()[1]).with("Last-Event-ID", events.position).watch(`(?int)`)
	u.put(`[3]`)
	for _, s := range []*stream{events, resumed} {
		s.expect("out", `"tuple":[2]`)
		s.expect("position", `"position"`)
		s.expect("out", `"tuple":[3]`)
	}
}

func TestAWatchListsManyExistingTuplesOnceEach(t *testing.T) {
	u := visitor(t)
	const many = 2500
	u.put(numbered(many))
	events := u.with("Last-Event-ID", "existing").watch(`(?int)`)
	u.put(fmt.Sprintf(`[%d]`, many))
	for i := range many + 1 {
		events.expect("out", fmt.Sprintf(`"tuple":[%d]`, i))
	}
}

func TestAnEventSourceIsRefusedInAWayThatLetsItReconnect(t *testing.T) {
	stopped := service.New(nil, quiet)
	stopped.Stop(t.Context())
	server := httptest.NewServer(httpapi.NewServer(httpapi.Config{Service: stopped}).Handler)
	defer server.Close()
	u := user{t: t, addr: server.Listener.Addr().String(), space: "jobs"}
	u.get("watch?template=(?)").refused(503, "unavailable", "stopping")

	browser := u.with("Accept", "text/event-stream")
	browser.get("watch?template=(").refused(400, "invalid", "template")
	browser.with("Last-Event-ID", "1").watch(`(?)`).expect("error", `"unavailable"`)
}

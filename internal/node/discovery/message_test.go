package discovery

import (
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
)

const formedLine = `{"v":1,"kind":"formed","from":{"addr":"a:1","rank":1},"cluster":18446744073709551615,"nodes":["a:1","[::1]:2"]}` + "\n"

func TestVersionOneOnTheWire(t *testing.T) {
	want := Message{Version: 1, Kind: kindFormed, From: peer{"a:1", rankCandidate}, Cluster: 1<<64 - 1, Nodes: []string{"a:1", "[::1]:2"}}
	got, err := decode([]byte(formedLine))
	if err != nil || !reflect.DeepEqual(got, want) || string(want.encode()) != formedLine {
		t.Errorf("read %+v, %v; wrote %s", got, err, want.encode())
	}
}

func TestBadMessagesAreRefused(t *testing.T) {
	for _, c := range [][3]string{
		{`"v":1,"kind":"formed"`, `"v":2,"kind":7`, "version 2"},
		{`"v":1`, `"v":0`, "malformed"},
		{`formed`, `party`, "malformed"},
		{`formed`, `probe`, "malformed"},
		{`"rank":1`, `"rank":3`, "malformed"},
		{`"a:1","rank"`, `"a","rank"`, "malformed"},
		{`[::1]:2`, `\u001bc:2`, "malformed"},
		{`"a:1","[::1]:2"`, ``, "malformed"},
		{`"[::1]:2"`, strings.Repeat(`"b:1",`, maxNodes) + `"b:1"`, "malformed"},
		{`]}`, `]`, "malformed"},
		{`]}`, `]}` + strings.Repeat(" ", maxMessage), "too long"},
	} {
		if _, err := decode([]byte(strings.Replace(formedLine, c[0], c[1], 1))); err == nil || !strings.Contains(err.Error(), c[2]) {
			t.Errorf("%s as %.30s: got %v, want %q", c[0], c[1], err, c[2])
		}
	}
}

func TestTheLargestMessagesFit(t *testing.T) {
	addr := strings.Repeat("h", maxAddr-2) + ":1"
	m := Message{Version: version, Kind: kindBeacon, From: peer{Addr: addr}, Name: strings.Repeat("<", maxName), Cluster: 1<<64 - 1}
	n := len(m.encode()) + 32
	if n > maxDatagram {
		t.Errorf("a beacon takes %d bytes", n)
	}
	m.Kind, m.Nodes = kindFormed, slices.Repeat([]string{addr}, maxNodes)
	if _, err := decode(m.encode()); err != nil {
		t.Error(err)
	}
}

func TestAddressesRankByIPAndThenPort(t *testing.T) {
	order := []string{"9.0.0.1:80", "10.0.0.2:9", "10.0.0.2:10", "10.0.0.10:1", "[::1]:1", "a:1", "b:1"}
	for i, a := range order {
		for j, b := range order {
			got := (peer{Addr: a}).outranks(peer{Addr: b})
			if got != (i < j) {
				t.Errorf("%s outranks %s: %v", a, b, got)
			}
		}
	}
}

// Whatever decodes must also be safe for a machine to act on.
func FuzzDecode(f *testing.F) {
	f.Add(formedLine)
	f.Add(`{"v":1,"kind":"handover","from":{"addr":"z:1"},"nodes":["y:1"]}
{"v":1,"kind":"present","from":{"addr":"z:1"},"ballot":1,"expect":2}
{"v":1,"kind":"probe","from":{"addr":"b:1"},"leader":{"addr":"a:1","rank":1},"seed":"m:1"}
{"v":1,"kind":"contact","from":{"addr":"a:1","rank":1},"ballot":5}
{"v":1,"kind":"release","from":{"addr":"a:1","rank":1},"ballot":5}
{"v":1,"kind":"beacon","from":{"addr":"c:1"},"name":"blue","cluster":3}`)
	f.Fuzz(func(t *testing.T, text string) {
		m := NewMachine(Options{Addr: "m:1", Name: "blue", Expect: 2, CanFound: true})
		m.Seek()
		for i, line := range strings.Split(text, "\n") {
			msg, err := decode([]byte(line))
			if err != nil {
				continue
			}
			if again, err := decode(msg.encode()); err != nil || string(again.encode()) != string(msg.encode()) {
				t.Fatalf("%+v came back as %+v, %v", msg, again, err)
			}
			m.Tick(listenTime + time.Duration(i)*heartbeat)
			m.Step(msg)
			for _, e := range m.Drain().Send {
				if !e.Message.valid() || (e.To == "") != e.Message.Kind.multicast() {
					t.Fatalf("%+v was answered by %+v", msg, e)
				}
			}
		}
	})
}

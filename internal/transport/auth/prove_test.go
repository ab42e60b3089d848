package auth

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"io"
	"net"
	"testing"
)

// An end is one side of a handshake, and keeps what it sent.
type end struct {
	secret  Secret
	binding string
	sent    bytes.Buffer
	err     error
}

func (e *end) prove(in io.Reader, out io.Writer, dialer bool) {
	e.err = Prove(struct {
		io.Reader
		io.Writer
	}{in, io.MultiWriter(out, &e.sent)}, e.secret, dialer, []byte(e.binding))
}

func handshake(dialer, listener *end) {
	near, far := net.Pipe()
	done := make(chan struct{})
	go func() {
		defer close(done)
		defer far.Close()
		listener.prove(far, far, false)
	}()
	dialer.prove(near, near, true)
	near.Close()
	<-done
}

func TestBothEndsPassOnlyWithTheSameSecretAndSession(t *testing.T) {
	for _, c := range []struct {
		name             string
		dialer, listener *end
		want             error
	}{
		{"same", &end{secret: ours, binding: "a"}, &end{secret: ours, binding: "a"}, nil},
		{"neither has one", &end{}, &end{}, nil},
		{"wrong", &end{secret: theirs}, &end{secret: ours}, ErrSecretMismatch},
		{"dialer has none", &end{}, &end{secret: ours}, ErrSecretMismatch},
		{"listener has none", &end{secret: ours}, &end{}, ErrSecretMismatch},
		{"relayed", &end{secret: ours, binding: "a"}, &end{secret: ours, binding: "b"}, ErrSecretMismatch},
	} {
		handshake(c.dialer, c.listener)
		for _, e := range []*end{c.dialer, c.listener} {
			if !errors.Is(e.err, c.want) || bytes.Contains(e.sent.Bytes(), ours) {
				t.Errorf("%s: got %v, having sent %q", c.name, e.err, &e.sent)
			}
		}
	}
}

func TestADialerRefusesItsOwnWordsReflected(t *testing.T) {
	var mirror bytes.Buffer
	dialer := &end{secret: ours}
	dialer.prove(&mirror, &mirror, true)
	if !errors.Is(dialer.err, ErrSecretMismatch) {
		t.Errorf("got %v", dialer.err)
	}
}

func TestARecordedHandshakeDoesNotPassAgain(t *testing.T) {
	dialer, listener := &end{secret: ours}, &end{secret: ours}
	handshake(dialer, listener)
	must(t, errors.Join(dialer.err, listener.err))
	for _, recorded := range []*end{dialer, listener} {
		for _, dials := range []bool{true, false} {
			e := &end{secret: ours}
			e.prove(bytes.NewReader(recorded.sent.Bytes()), io.Discard, dials)
			if !errors.Is(e.err, ErrSecretMismatch) {
				t.Errorf("dialling %v: got %v", dials, e.err)
			}
		}
	}
}

func TestAListenerGivesAStrangerNoProof(t *testing.T) {
	listener := &end{secret: ours}
	handshake(&end{secret: theirs}, listener)
	proof := listener.sent.Bytes()[greetingSize:]
	if !bytes.Equal(proof, make([]byte, sha256.Size)) {
		t.Errorf("it sent %x", proof)
	}
}

func TestABrokenHandshakeSaysWhatIsWrong(t *testing.T) {
	greeting := append([]byte{proveVersion, 1}, make([]byte, 32)...)
	for input, want := range map[string]string{
		"":                            "cut short",
		string(greeting[:9]):          "cut short",
		string(greeting) + "abc":      "cut short",
		"\x02" + string(greeting[1:]): "version 1",
	} {
		for _, dials := range []bool{true, false} {
			e := &end{secret: ours}
			e.prove(bytes.NewBufferString(input), io.Discard, dials)
			wantError(t, e.err, want)
		}
	}
}

func TestProveLeavesWhatFollowsUnread(t *testing.T) {
	in := bytes.NewBufferString("\x01" + string(make([]byte, greetingSize-1)) + "next")
	e := &end{}
	e.prove(in, io.Discard, false)
	if e.err != nil || in.String() != "next" {
		t.Errorf("got %v, and left %q", e.err, in)
	}
}

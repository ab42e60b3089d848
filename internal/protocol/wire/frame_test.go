package wire

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"reflect"
	"runtime"
	"strings"
	"testing"
	"testing/iotest"

	"tuplespace.example/tsd/internal/protocol/codec"
)

func read(b []byte, limit int) (Message, error) {
	r := NewReader(bytes.NewReader(b), 64)
	r.Limit = limit
	return r.Read()
}

func framed(body ...byte) []byte {
	return append(binary.BigEndian.AppendUint32(nil, uint32(len(body))), body...)
}

func TestAStreamGivesItsMessagesHoweverItArrives(t *testing.T) {
	var stream []byte
	for _, m := range samples() {
		stream = append(stream, Frame(m)...)
	}
	for _, source := range []io.Reader{bytes.NewReader(stream), iotest.OneByteReader(bytes.NewReader(stream))} {
		r := NewReader(source, 64)
		var got []Message
		var err error
		for err == nil {
			got, err = r.ReadBatch(got)
		}
		if !errors.Is(err, io.EOF) || !reflect.DeepEqual(got, samples()) {
			t.Errorf("got %d messages, and %v", len(got), err)
		}
	}
}

func TestABatchDoesNotWaitForTheRestOfAFrame(t *testing.T) {
	ping := Frame(&Ping{})
	stream := bytes.NewReader(bytes.Repeat(ping, 3)[:3*len(ping)-1])
	batch, err := NewReader(io.MultiReader(stream, iotest.ErrReader(errors.New("it waited"))), 64).ReadBatch(nil)
	if len(batch) != 2 || err != nil {
		t.Errorf("got %d messages, and %v", len(batch), err)
	}
}

func TestACutOffFrameIsBad(t *testing.T) {
	for _, m := range samples() {
		frame := Frame(m)
		for n := 1; n < len(frame); n++ {
			_, inStream := read(frame[:n], MaxHello)
			_, relabelled := read(framed(frame[min(n, headerSize):n]...), MaxHello)
			for _, err := range []error{inStream, relabelled} {
				if !errors.Is(err, ErrFrame) {
					t.Fatalf("%d bytes of a %T: %v", n, m, err)
				}
			}
		}
	}
}

func TestAMalformedFrameSaysWhatIsWrong(t *testing.T) {
	for want, frame := range map[string][]byte{
		"a length of 0 bytes":          framed(),
		"a length of 4097 bytes":       framed(make([]byte, MaxHello+1)...)[:headerSize],
		"a length of 4294967295 bytes": {0xff, 0xff, 0xff, 0xff},
		"unknown kind 0":               framed(0),
		"unknown kind 200":             framed(200),
		"in a *wire.Ping":              framed(byte(kindPing), 0),
		"in a *wire.Report":            Frame(&Report{}),
	} {
		_, err := NewReader(bytes.NewReader(frame), 64).Read()
		if !errors.Is(err, ErrFrame) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAPromisedLengthTakesLittleMemory(t *testing.T) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_, err := read(binary.BigEndian.AppendUint32(nil, MaxPeerFrame), MaxPeerFrame)
	runtime.ReadMemStats(&after)
	took := after.TotalAlloc - before.TotalAlloc
	if !errors.Is(err, ErrFrame) || took > 2<<20 {
		t.Errorf("took %d bytes, and got %v", took, err)
	}
}

func TestTheLargestRequestAndReplyFitInAFrame(t *testing.T) {
	const most = 1<<64 - 1
	tuple := bytes.Repeat([]byte{7}, MaxRequestBytes/MaxTuples)
	request, result := &Request{Template: make([]byte, 1<<20), Space: strings.Repeat("s", MaxSpaceName)}, &Result{Detailed: true}
	for range MaxTuples {
		request.Tuples = append(request.Tuples, Put{tuple, MaxTTL, 1<<32 - 1, MaxTTL, true})
		result.Matches = append(result.Matches, Match{most, tuple, 1<<32 - 1, MaxTTL, EventOut, most, Delayed, true, MaxTTL, MaxTTL})
	}
	for _, m := range []Message{request, &Reply{Result: result.Encode()}} {
		frame := Frame(m)
		if got, err := read(frame, MaxClientFrame); err != nil || !bytes.Equal(Frame(got), frame) {
			t.Errorf("a %T of %d bytes did not come back: %v", m, len(frame), err)
		}
	}
}

func TestBothEndsAgreeOnTheNewestVersionTheyShare(t *testing.T) {
	for _, h := range []*Hello{NewHello(), {Oldest: OldestVersion, Newest: NewestVersion + 5}} {
		if v, err := h.Agree(); v != NewestVersion || err != nil {
			t.Errorf("%+v: got %d, %v", h, v, err)
		}
	}
	for _, h := range []*Hello{{}, {Oldest: NewestVersion + 1, Newest: NewestVersion + 2}} {
		if _, err := h.Agree(); err == nil || !strings.Contains(err.Error(), "upgrade the older one") {
			t.Errorf("%+v: got %v", h, err)
		}
	}
}

func FuzzFrame(f *testing.F) {
	for _, m := range samples() {
		f.Add(Frame(m)[headerSize:])
	}
	for _, r := range goodRequests() {
		f.Add(Frame(r)[headerSize:])
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		m, err := read(framed(body...), MaxClientFrame)
		if err != nil {
			if !errors.Is(err, ErrFrame) {
				t.Errorf("got %v", err)
			}
			return
		}
		if again, err := read(Frame(m), MaxClientFrame); err != nil || !reflect.DeepEqual(again, m) {
			t.Errorf("%+v came back as %+v, %v", m, again, err)
		}
		if r, ok := m.(*Request); ok {
			if _, err := r.Compile(); err != nil && err.Code != Invalid && err.Code != TooLarge {
				t.Errorf("got code %v", err.Code)
			}
		}
	})
}

func FuzzResult(f *testing.F) {
	f.Add(sampleResult().Encode())
	f.Fuzz(func(t *testing.T, b []byte) {
		var r, again Result
		if codec.Decode(b, &r) != nil {
			return
		}
		if err := codec.Decode(r.Encode(), &again); err != nil || !reflect.DeepEqual(r, again) {
			t.Errorf("%+v came back as %+v, %v", r, again, err)
		}
	})
}

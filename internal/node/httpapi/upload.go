package httpapi

import (
	"context"
	"errors"
	"io"
	"net/http"
	"os"
	"slices"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/transport/inflight"
)

// maxBody leaves room for a full request in base64.
const maxBody = 2 * wire.MaxRequestBytes

var (
	errBodyTooLarge = wire.Errorf(wire.TooLarge, "the body is larger than the limit of %d MiB", maxBody>>20)
	errBodiesFull   = wire.Errorf(wire.Unavailable, "this node is receiving as many large bodies as it has room for; try again")
)

// readBody reads a body of the declared size, or of any if that is negative. It takes
// memory as the bytes arrive, and never on the sender's word. What passes
// inflight.Free counts in claim, and waits for room.
func readBody(ctx context.Context, from io.Reader, declared int64, claim *inflight.Claim) ([]byte, error) {
	if declared > maxBody {
		return nil, errBodyTooLarge
	}
	// There is always one byte to spare, in which to find that the body has ended.
	most := maxBody + 1
	if declared >= 0 {
		most = int(declared) + 1
	}
	var raw []byte
	for {
		if len(raw) == cap(raw) {
			size := min(max(2*len(raw), 4<<10), most)
			more := size - max(len(raw), inflight.Free)
			if more > 0 && !claim.Grow(ctx, more, inflight.MaxWait) {
				return nil, errBodiesFull
			}
			raw = slices.Grow(raw, size-len(raw))[:len(raw):size]
		}
		n, err := from.Read(raw[len(raw):cap(raw)])
		raw = raw[:len(raw)+n]
		switch {
		case len(raw) == most:
			return nil, errBodyTooLarge
		case errors.Is(err, io.EOF):
			return raw, nil
		case errors.Is(err, os.ErrDeadlineExceeded):
			return nil, &refusal{http.StatusRequestTimeout, "too_slow", "the request did not arrive within " + requestTimeout.String()}
		case err != nil:
			return nil, invalid("the body could not be read: %v", err)
		}
	}
}

package rpc

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/transport/frameconn"
)

// Ask runs an operation on one node, once, over a connection of its own. The
// node need not be in a cluster. If answer is not nil, the result's JSON body is
// decoded into it. Errors are *wire.Error: Unavailable if the node could not be
// reached, and Retry if another try or another node may do.
func Ask(ctx context.Context, cfg Config, addr string, r *wire.Request, answer any) error {
	addr = frameconn.WithPort(addr)
	result, err := ask(ctx, cfg, addr, r)
	if refusal, ok := errors.AsType[*wire.Error](err); ok {
		return wire.Errorf(refusal.Code, "%s: %s", addr, refusal.Message)
	}
	if err != nil {
		return wire.Errorf(wire.Unavailable, "cannot reach %s: %v", addr, err)
	}
	if err := result.Err(); err != nil || answer == nil {
		return err
	}
	if err := json.Unmarshal(result.Body, answer); err != nil {
		return fmt.Errorf("the answer of %s is malformed: %w", addr, err)
	}
	return nil
}

func ask(ctx context.Context, cfg Config, addr string, r *wire.Request) (*wire.Result, error) {
	s, err := cfg.connect(ctx, addr, "", cfg.hello(cfg.Cluster))
	if err != nil {
		return nil, err
	}
	defer frameconn.Abort(s.conn)
	defer frameconn.Guard(ctx, s.conn)()
	if _, err := s.conn.Write(wire.FrameAt(s.welcome.Version, r)); err != nil {
		return nil, err
	}
	for {
		m, err := s.reader.Read()
		if ctx.Err() != nil {
			return nil, errors.New("it does not answer")
		}
		if err != nil {
			return nil, err
		}
		if reply, ok := m.(*wire.Reply); ok {
			result := new(wire.Result)
			return result, codec.Decode(reply.Result, result)
		}
	}
}

package service

import (
	"context"
	"errors"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc"
)

// putBackGrace is how long a stopping node waits to put back what it could not send.
// That outlasts a failover at the default failure timeout.
const putBackGrace = 5 * time.Second

// Take runs a take that has no retry key, as Wait does or, with no timeout, as Do does.
// It passes the result to send. The caller cannot ask for that result again, so the
// take is put back if send fails, or if its outcome is unknown.
func (s *Service) Take(ctx context.Context, who *Caller, r *wire.Request, timeout time.Duration, send func(wire.Result) error) error {
	if !s.enter(&s.takes) {
		return ErrStopping
	}
	defer s.takes.Done()
	loan := new(rpc.Loan)
	take := s.run
	if timeout > 0 {
		take = s.wait
	}
	result, err := take(ctx, who, r, timeout, loan)
	if failure, ok := errors.AsType[*wire.Error](err); ok && failure.Code == wire.Unknown {
		s.putBack(loan, r.Space)
		return wire.Errorf(wire.Unknown, "%v; this node puts back whatever was taken, once it reaches the space", err)
	}
	if err == nil {
		err = send(result)
	}
	if err != nil && len(result.Matches) > 0 {
		s.putBack(loan, r.Space)
	} else {
		loan.Keep()
	}
	return err
}

// putBack goes on in the background, for as long as it takes.
func (s *Service) putBack(loan *rpc.Loan, space string) {
	s.takes.Go(func() {
		if err := loan.PutBack(); err != nil {
			s.logger.Warn("tuples may be lost: a take that did not reach its HTTP caller could not be put back", "space", space, "err", err)
		}
	})
}

package clusterops

import (
	"context"
	"fmt"
	"io"
	"time"

	"tuplespace.example/tsd/cmd/tsctl/internal/backup"
	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc"
)

// maxRescans is how often a space is read again after its instant was lost.
const maxRescans = 5

// Totals counts what a backup holds.
type Totals struct {
	Spaces int   `json:"spaces"`
	Tuples int64 `json:"tuples"`
}

// Backup writes every space to w, each as it was at one instant. Tuples that
// transactions hold are in it, as if those had never begun, and delayed ones with
// what remains of their delay. After an error w holds no valid backup. Progress
// counts tuples.
//
// A token that may read only some spaces is denied, unless partial is set.
func Backup(ctx context.Context, l Link, w io.Writer, partial bool, progress Progress) (Totals, error) {
	spaces, err := rpc.ListSpaces(ctx, l.View(), func(ctx context.Context, r *wire.Request) (wire.Result, error) {
		r.Whole = !partial
		return l.Do(ctx, r)
	})
	if is(err, wire.Denied) && !partial {
		return Totals{}, fmt.Errorf("%w; use a token that may read them all, or give --partial to save only those", err)
	}
	if err != nil {
		return Totals{}, err
	}
	file, err := backup.NewWriter(w, backup.Header{Cluster: adminapi.ClusterName(l.View()), Created: time.Now()})
	if err != nil {
		return Totals{}, err
	}
	s := saver{link: l, file: file, progress: progress}
	for _, space := range spaces {
		s.expected += int64(tuplesIn(space))
	}
	for _, space := range spaces {
		if err := s.save(ctx, space.Name); err != nil {
			return Totals{}, fmt.Errorf("cannot back up space %q: %w", space.Name, err)
		}
	}
	return s.saved, file.Close()
}

// saver copies spaces into a backup.
type saver struct {
	link     Link
	file     *backup.Writer
	progress Progress
	expected int64
	saved    Totals
}

func (s *saver) save(ctx context.Context, space string) error {
	if err := s.file.BeginSpace(space); err != nil {
		return err
	}
	n, err := s.scan(ctx, space)
	for rescans := 0; is(err, wire.Interrupted) && rescans < maxRescans; rescans++ {
		err = s.file.RestartSpace()
		if err == nil {
			n, err = s.scan(ctx, space)
		}
	}
	if n > 0 {
		s.saved.Spaces++
		s.saved.Tuples += n
	}
	return err
}

func (s *saver) scan(ctx context.Context, space string) (n int64, _ error) {
	r := wire.Request{Space: space, Template: tuplecodec.AppendMatcher(nil, tuplecodec.Rest), Max: wire.MaxTuples}
	r.State = wire.AnyState
	for scan := rpc.NewScan(s.link.Do, r); scan.More(); {
		page, err := scan.Next(ctx)
		if err != nil {
			return 0, err
		}
		for _, m := range page.Matches {
			t := backup.Tuple{ID: m.ID, Data: m.Tuple, Attempts: m.Attempts, HasTTL: m.TTL != 0, TTL: m.TTL, Delay: m.Due, BackingOff: m.BackingOff}
			if err := s.file.Add(t); err != nil {
				return 0, err
			}
		}
		n += int64(len(page.Matches))
		s.progress(s.saved.Tuples+n, s.expected)
	}
	return n, nil
}

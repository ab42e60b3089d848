package clusterops

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"tuplespace.example/tsd/cmd/tsctl/internal/backup"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc"
)

// Restore puts a backup's tuples into their spaces.
type Restore struct {
	File io.ReadSeeker
	// Summary is what backup.Verify made of File.
	Summary backup.Summary
	// Merge allows spaces that already hold tuples. Without it, one such space
	// means that nothing changes.
	Merge bool
	// Set amends the cluster's view, as Cluster.Set does.
	Set func(context.Context, view.Amendment) error
	// Progress counts tuples.
	Progress Progress
}

// Run adds the tuples with their order, attempts, and remaining TTLs and delays. They
// get new IDs, past any that the backup's cluster can have given out.
func (re Restore) Run(ctx context.Context, l Link) (Totals, error) {
	if !re.Merge {
		if err := re.checkEmpty(ctx, l); err != nil {
			return Totals{}, err
		}
	}
	if _, err := re.File.Seek(0, io.SeekStart); err != nil {
		return Totals{}, err
	}
	r, err := backup.NewReader(re.File, re.Summary)
	if err != nil {
		return Totals{}, err
	}
	if err := re.leap(ctx, l); err != nil {
		return Totals{}, fmt.Errorf("nothing was restored: %w", err)
	}
	b := newBatcher(l, "")
	var spaces int
	for _, space := range re.Summary.Spaces {
		b.request.Space = space.Name
		err := restoreSpace(ctx, r, b, space.Tuples, func() { re.Progress(b.added, int64(re.Summary.Tuples)) })
		if err != nil {
			return Totals{}, fmt.Errorf("%d of %d tuples were restored, and then space %q failed: %w",
				b.added, re.Summary.Tuples, space.Name, err)
		}
		if space.Tuples > 0 {
			spaces++
		}
	}
	// Only at its end does the reader know that the file is the one that was checked.
	_, _, err = r.Next()
	if !errors.Is(err, io.EOF) {
		return Totals{}, fmt.Errorf("%d tuples were restored, but %w", b.added, backup.ErrChanged)
	}
	return Totals{Spaces: spaces, Tuples: b.added}, nil
}

// leap raises the IDs of every bucket. A space that was empty at the backup, as that of a
// free lock is, has given out IDs too.
func (re Restore) leap(ctx context.Context, l Link) error {
	highest := l.View().Floor
	for _, space := range re.Summary.Spaces {
		highest = max(highest, space.MaxID)
	}
	now := time.Now()
	if now.Before(re.Summary.Created) {
		now = re.Summary.Created // one of the two clocks is wrong
	}
	floor := view.Leap(highest, now)
	if err := re.Set(ctx, view.Amendment{Floor: floor}); err != nil {
		return err
	}
	_, err := rpc.EachBucket(ctx, l.View(), func(ctx context.Context, bucket int) (wire.Result, error) {
		return l.Do(ctx, &wire.Request{Op: wire.OpPosition, Bucket: bucket, Floor: floor})
	})
	return err
}

func restoreSpace(ctx context.Context, r *backup.Reader, b *batcher, tuples uint64, flushed func()) error {
	for left := tuples; left > 0; left-- {
		_, t, err := r.Next()
		if err != nil {
			return err
		}
		put := wire.Put{Tuple: t.Data, Attempts: t.Attempts, Delay: t.Delay, BackingOff: t.BackingOff}
		if t.HasTTL {
			put.TTL = max(t.TTL, 1) // zero would mean for ever
		}
		if b.add(put) || left == 1 {
			if err := b.flush(ctx); err != nil {
				return err
			}
			flushed()
		}
	}
	return nil
}

func (re Restore) checkEmpty(ctx context.Context, l Link) error {
	spaces, err := ListSpaces(ctx, l)
	if err != nil {
		return err
	}
	inUse := map[string]bool{}
	for _, s := range spaces {
		inUse[s.Name] = tuplesIn(s) > 0
	}
	for _, s := range re.Summary.Spaces {
		if s.Tuples > 0 && inUse[s.Name] {
			return wire.Errorf(wire.Refused, "space %q already holds tuples, so nothing was restored; use --merge to add to them", s.Name)
		}
	}
	return nil
}

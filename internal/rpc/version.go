package rpc

import (
	"context"
	"errors"
	"strings"
	"time"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc/retry"
)

// awaitNewestVersion refuses a cluster that is below this release's version. If the node
// that answered has been upgraded, the version may be about to rise, as it does a moment
// after a full restart, and so it waits until timeout.
func (l *Link) awaitNewestVersion(ctx context.Context, timeout <-chan time.Time) error {
	current, notice := context.WithCancel(context.Background())
	defer notice()
	defer l.Listen(func(news retry.News) {
		if news.View != nil && news.View.ClusterVersion >= view.NewestVersion {
			notice()
		}
	})()
	if l.first.Version >= wire.NewestVersion {
		select {
		case <-current.Done():
		case <-timeout:
		case <-ctx.Done():
		}
	}
	if current.Err() != nil {
		return nil
	}
	return errors.Join(ctx.Err(), wire.Errorf(wire.Unsupported,
		"the cluster is at version %d, and this client needs version %d; upgrade the servers first",
		l.View().ClusterVersion, view.NewestVersion))
}

// noCommonVersion gives its own code to the refusal of [wire.Hello.Agree], which every
// release sends as wire.Refused.
func noCommonVersion(err error) error {
	refusal, ok := errors.AsType[*wire.Error](err)
	if ok && strings.Contains(refusal.Message, "speaks protocol versions") {
		return wire.Errorf(wire.Unsupported, "%v, and always upgrade the servers first", err)
	}
	return err
}

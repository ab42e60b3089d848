package client_test

import (
	"context"
	"testing"

	"tuplespace.example/tsd/bootstrap"
	"tuplespace.example/tsd/client"
)

// The servers run in this process, so these figures include their share.

func BenchmarkOutIn(b *testing.B) {
	f := setupAt(b, startCluster(b, 1, bootstrap.Config{}).Addrs())
	ctx := b.Context()
	b.ReportAllocs()
	for b.Loop() {
		check(b, f.Out(ctx, "job", 42, "a.png"))
		var id int
		var file string
		_, err := f.In(ctx, "job", &id, &file)
		check(b, err)
	}
}

func BenchmarkTransact(b *testing.B) {
	f := setupAt(b, startCluster(b, 1, bootstrap.Config{}).Addrs())
	f.fill(1)
	b.ReportAllocs()
	for b.Loop() {
		check(b, f.Transact(b.Context(), func(ctx context.Context, tx *client.Tx) error {
			var n int
			if _, err := tx.In(ctx, "n", &n); err != nil {
				return err
			}
			return tx.Out("n", n+1)
		}))
	}
}

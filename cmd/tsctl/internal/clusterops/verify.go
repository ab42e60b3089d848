package clusterops

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc"
)

// Verdict is the result of comparing every copy of every bucket.
type Verdict struct {
	Buckets     int          `json:"buckets"`
	Copies      int          `json:"copies"`
	Differences []Difference `json:"differences"`
}

// Difference is a bucket whose copies differ at one position of its log.
type Difference struct {
	Bucket int `json:"bucket"`
	// Groups holds the addresses of nodes whose copies agree, the largest group first.
	Groups [][]string `json:"groups"`
}

// Verify compares the copies of each bucket, while the cluster runs.
func Verify(ctx context.Context, l Link) (Verdict, error) {
	digests, err := rpc.EachBucket(ctx, l.View(), func(ctx context.Context, b int) ([]wire.Copy, error) {
		result, err := l.Do(ctx, &wire.Request{Op: wire.OpVerify, Bucket: b})
		if err == nil && len(result.Digests) == 0 {
			err = fmt.Errorf("no copy of bucket %d was reported", b)
		}
		return result.Digests, err
	})
	if err != nil {
		return Verdict{}, err
	}
	return judge(l.View(), digests), nil
}

func judge(v *view.View, digests [][]wire.Copy) Verdict {
	verdict := Verdict{Buckets: len(digests), Differences: []Difference{}}
	for b, copies := range digests {
		verdict.Copies += len(copies)
		var sums []uint64
		var groups [][]string
		for _, c := range copies {
			i := slices.Index(sums, c.Sum)
			if i < 0 {
				i, sums, groups = len(sums), append(sums, c.Sum), append(groups, nil)
			}
			groups[i] = append(groups[i], v.Addr(c.Node))
		}
		if len(groups) > 1 {
			slices.SortStableFunc(groups, func(a, b []string) int { return cmp.Compare(len(b), len(a)) })
			verdict.Differences = append(verdict.Differences, Difference{Bucket: b, Groups: groups})
		}
	}
	return verdict
}

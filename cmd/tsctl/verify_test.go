package main

import (
	"os"
	"strings"
	"testing"

	"tuplespace.example/tsd/cmd/tsctl/internal/clusterops"
)

func TestVerifyNamesTheOddCopyAndExitsOne(t *testing.T) {
	var printed strings.Builder
	stdout.Reset(&printed)
	defer stdout.Reset(os.Stdout)
	err := printer{}.printVerdict(clusterops.Verdict{Buckets: 64, Copies: 192, Differences: []clusterops.Difference{
		{Bucket: 7, Groups: [][]string{{"a:1", "c:1"}, {"b:1"}}},
	}})
	stdout.Flush()
	want := "bucket 7: b:1 differs from a:1, c:1\n"
	if printed.String() != want || exitStatus(err) != 1 {
		t.Errorf("printed %q with status %d, want %q with 1", printed.String(), exitStatus(err), want)
	}
}

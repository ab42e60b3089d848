package main

import (
	"fmt"
	"strings"
	"testing"

	"tuplespace.example/tsd/internal/protocol/adminapi"
)

func TestStatusNamesTheNodesThatAreOldOrInTrouble(t *testing.T) {
	s := &adminapi.Status{ClusterVersion: 2, Nodes: []adminapi.Node{
		{Addr: "old", State: "live", Version: 2},
		{Addr: "new", State: "live", Version: 3, Trouble: "its disk is full"},
		{Addr: "gone", State: "killed"},
	}}
	got := fmt.Sprint(summaryRows(s), nodeRows(s))
	for _, want := range []string{"[version 2; version 3 waits for an upgrade of old]", "[warning new: its disk is full]", "INCOMING VERSION]", "- 2]", "- 3]", "- -]"} {
		if !strings.Contains(got, want) {
			t.Errorf("%s lacks %s", got, want)
		}
	}
}

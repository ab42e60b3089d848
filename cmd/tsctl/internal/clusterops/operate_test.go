package operate

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"testing"
	"time"

	"tuplespace.example/tsd/cmd/tsctl/internal/backup"
	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

func threeNodes() *view.View {
	all := []view.NodeID{1, 2, 3}
	return &view.View{
		Nodes:    []view.Node{{ID: 1, Addr: "a", State: view.Live}, {ID: 2, Addr: "b", State: view.Live}, {ID: 3, Addr: "c", State: view.Live}},
		Settings: view.Settings{Buckets: 1, FailureTimeout: time.Second, Managers: 3},
		Voters:   all, Buckets: []view.Placement{{Holders: all}},
	}
}

func TestVerifyGroupsCopiesWithTheMajorityFirst(t *testing.T) {
	got := judge(threeNodes(), [][]wire.Copy{
		{{Node: 1, Sum: 5}, {Node: 2, Sum: 5}, {Node: 3, Sum: 5}},
		{{Node: 1, Sum: 6}, {Node: 2, Sum: 5}, {Node: 3, Sum: 5}},
	})
	want := Verdict{Buckets: 2, Copies: 6, Differences: []Difference{{Bucket: 1, Groups: [][]string{{"b", "c"}, {"a"}}}}}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestRecoveryIsNeededOnlyWithoutAMajorityOrAHolder(t *testing.T) {
	type ids = []view.NodeID
	for name, c := range map[string]struct {
		found, holders, suspects ids
		managed, thirdDown       bool
		foundWell, saidWell      bool
	}{
		"healthy":            {found: ids{1, 2, 3}, holders: ids{1, 2, 3}, managed: true, foundWell: true, saidWell: true},
		"in an election":     {found: ids{1, 2}, holders: ids{1, 2, 3}, foundWell: true},
		"majority lost":      {found: ids{1}, holders: ids{1, 2, 3}},
		"hidden from tsctl":  {found: ids{1}, holders: ids{3}, managed: true, saidWell: true},
		"last holder lost":   {found: ids{1, 2}, holders: ids{3}, managed: true, thirdDown: true},
		"only a suspect":     {found: ids{1, 2}, holders: ids{2, 3}, suspects: ids{2}, managed: true, thirdDown: true},
		"every suspect back": {found: ids{1, 2}, holders: ids{1, 2}, suspects: ids{1, 2}, managed: true, foundWell: true, saidWell: true},
	} {
		r := &Recovery{Recovery: &admin.Recovery{Old: threeNodes(), New: new(view.View)}}
		r.Old.Buckets[0] = view.Placement{Holders: c.holders, Suspects: c.suspects}
		if c.thirdDown {
			r.Old.Nodes[2].State = view.Down
		}
		for _, id := range c.found {
			r.New.Nodes = append(r.New.Nodes, view.Node{ID: id})
			r.survivors = append(r.survivors, &survivor{Inventory: admin.Inventory{Node: id, Managed: c.managed}})
		}
		if r.foundWell() != c.foundWell || r.saidToBeWell() != c.saidWell {
			t.Errorf("%s: found well is %v, and said to be well is %v", name, r.foundWell(), r.saidToBeWell())
		}
	}
}

func TestRecoveryWaitsForAStartingMemberButNotForAStranger(t *testing.T) {
	found := []*survivor{{Inventory: admin.Inventory{Node: 1, View: codec.Append(nil, threeNodes()), Copies: make([]admin.Copy, 1)}}}
	starting := wire.Errorf(wire.Retry, "it is reading its data")
	if err := new(Recovery).choose(found, map[view.NodeID]error{2: starting}); !transient(err) {
		t.Errorf("with a member starting, got %v", err)
	}
	if err := new(Recovery).choose(found, map[view.NodeID]error{9: starting}); err != nil {
		t.Errorf("with a stranger starting, got %v", err)
	}
}

func TestBackupReadsASpaceAgainWhenItsInstantIsLost(t *testing.T) {
	pages := []wire.Result{
		{Matches: []wire.Match{{ID: 1, Tuple: []byte{1}}}, More: true},
		{Code: wire.Interrupted},
		{Matches: []wire.Match{{ID: 2, Tuple: []byte{2}, Attempts: 3, TTL: time.Minute}}},
	}
	var file bytes.Buffer
	w, _ := backup.NewWriter(&file, backup.Header{})
	s := saver{file: w, progress: func(_, _ int64) {}}
	s.do = func(_ context.Context, r *wire.Request) (page wire.Result, _ error) {
		if page, pages = pages[0], pages[1:]; r.Begin == (page.Code == wire.Interrupted) {
			t.Errorf("Begin is %v with %d pages left", r.Begin, len(pages))
		}
		return page, page.Err()
	}
	if err := errors.Join(s.save(t.Context(), "jobs"), w.Close()); err != nil || s.saved != (Totals{1, 1}) {
		t.Fatalf("saved %+v, %v", s.saved, err)
	}
	summary, err := backup.Verify(bytes.NewReader(file.Bytes()))
	if err != nil {
		t.Fatal(err)
	}
	r, _ := backup.NewReader(&file, summary)
	want := backup.Tuple{ID: 2, Data: []byte{2}, Attempts: 3, HasTTL: true, TTL: time.Minute}
	if _, got, err := r.Next(); err != nil || !reflect.DeepEqual(got, want) || summary.Tuples != 1 {
		t.Errorf("the first of %d tuples is %+v, %v; want only %+v", summary.Tuples, got, err, want)
	}
}

func TestANewFileReplacesTheOldOnlyWhenPublished(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "backup")
	for _, step := range []struct {
		text, want string
		publish    bool
	}{{"one", "one", true}, {"two", "one", false}, {"three", "three", true}} {
		f, err := CreateFile(path)
		if err != nil {
			t.Fatal(err)
		}
		if _, err = io.WriteString(f, step.text); err == nil && step.publish {
			err = f.Publish()
		}
		f.Discard()
		got, _ := os.ReadFile(path)
		if entries, _ := os.ReadDir(dir); err != nil || string(got) != step.want || len(entries) != 1 {
			t.Errorf("after %q: the file holds %q among %v, and the error is %v", step.text, got, entries, err)
		}
	}
}

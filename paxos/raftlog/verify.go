package raftlog

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/hashicorp/raft"

	"tuplespace.example/tsd/paxos/internal/engine"
)

// verify looks for damage, which raft's own start cannot be trusted to judge. Raft passes
// over a snapshot whether it is damaged or only unreadable. It also reads no entry before
// its snapshot, so damage there would stop the node again after every restart.
func (s *store) verify(dir string) error {
	first, last, err := s.verifyEntries()
	if err != nil {
		return engine.Damaged(dir, err)
	}
	sound, spoiled, err := s.verifySnapshots(filepath.Join(dir, "snapshots"))
	switch {
	case err != nil:
		return engine.OpenError(dir, err)
	case spoiled > max(sound, last) || spoiled > 0 && sound == 0:
		return engine.Damaged(dir, fmt.Sprintf("the snapshot at entry %d is spoiled", spoiled))
	case first > sound+1:
		return engine.Damaged(dir, fmt.Sprintf("no snapshot stands for the entries before %d", first))
	}
	return nil
}

// verifyEntries reads every entry, and returns their range.
func (s *store) verifyEntries() (first, last uint64, err error) {
	first, err = s.FirstIndex()
	if err != nil {
		return 0, 0, err
	}
	last, err = s.LastIndex()
	for index := max(first, 1); index <= last && err == nil; index++ {
		err = s.read(index, new(raft.Log))
	}
	return first, last, err
}

// verifySnapshots returns the index of the newest sound snapshot and of the newest
// spoiled one, each zero for none. Its errors are the system's.
func (s *store) verifySnapshots(dir string) (sound, spoiled uint64, err error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return 0, 0, err
	}
	for _, entry := range entries {
		var term, index uint64
		_, err := fmt.Sscanf(entry.Name(), "%d-%d-", &term, &index)
		if err != nil || strings.HasSuffix(entry.Name(), ".tmp") {
			continue
		}
		_, state, err := s.snapshots.Open(entry.Name())
		_, system := errors.AsType[*fs.PathError](err)
		switch {
		case err == nil:
			state.Close()
			sound = max(sound, index)
		case system && !errors.Is(err, fs.ErrNotExist):
			return 0, 0, err
		default:
			spoiled = max(spoiled, index)
		}
	}
	return sound, spoiled, nil
}

package paxoslog

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"path/filepath"

	"go.etcd.io/bbolt"

	"tuplespace.example/tsd/paxos/internal/engine"
	"tuplespace.example/tsd/paxos/multipaxos"
)

// In format 1 the file has three buckets. Entries are keyed by their slot, big
// endian, and the state and the snapshot are each alone in theirs. A value is an
// encoding followed by its CRC-32C, since bbolt checks no data.
const (
	formatVersion = 1
	fileName      = "paxos.db"
)

var (
	stateBucket    = []byte("state")
	snapshotBucket = []byte("snapshot")
	entryBucket    = []byte("entries")
	onlyKey        = []byte{0}
	castagnoli     = crc32.MakeTable(crc32.Castagnoli)
)

// store is a multipaxos.Disk in a bbolt file.
type store struct{ db *bbolt.DB }

func openStore(dir string, id uint64) (*store, error) {
	if err := (engine.Format{Engine: "multipaxos", Version: formatVersion, Node: id}).Claim(dir); err != nil {
		return nil, err
	}
	path := filepath.Join(dir, fileName)
	if err := engine.CheckBolt(path); err != nil {
		return nil, err
	}
	db, err := bbolt.Open(path, 0o600, engine.BoltOptions())
	if err != nil {
		return nil, engine.OpenError(path, err)
	}
	if err := errors.Join(db.Update(makeBuckets), engine.SyncDir(dir)); err != nil {
		return nil, errors.Join(engine.OpenError(path, err), db.Close())
	}
	return &store{db}, nil
}

func makeBuckets(tx *bbolt.Tx) error {
	for _, name := range [][]byte{stateBucket, snapshotBucket, entryBucket} {
		if _, err := tx.CreateBucketIfNotExists(name); err != nil {
			return err
		}
	}
	return nil
}

func (s *store) close() error { return s.db.Close() }

func (s *store) load() (d multipaxos.Disk, err error) {
	err = s.db.View(func(tx *bbolt.Tx) error {
		return errors.Join(
			each(tx.Bucket(stateBucket), stateFields, func(s multipaxos.State) { d.State = s }),
			each(tx.Bucket(snapshotBucket), snapshotFields, func(s multipaxos.Snapshot) { d.Snapshot = &s }),
			each(tx.Bucket(entryBucket), entryFields, func(e multipaxos.Entry) { d.Entries = append(d.Entries, e) }),
		)
	})
	return d, err
}

// each checks and decodes a bucket's values, in order of key.
func each[T any](b *bbolt.Bucket, fields layout[T], use func(T)) error {
	return b.ForEach(func(_, value []byte) error {
		end := len(value) - crc32.Size
		if end < 0 || crc32.Checksum(value[:end], castagnoli) != binary.BigEndian.Uint32(value[end:]) {
			return errors.New("a record fails its checksum")
		}
		v, err := decode(bytes.Clone(value[:end]), fields) // bbolt's memory lasts only for the transaction
		if err == nil {
			use(v)
		}
		return err
	})
}

func put(b *bbolt.Bucket, key, encoded []byte) error {
	return b.Put(key, binary.BigEndian.AppendUint32(encoded, crc32.Checksum(encoded, castagnoli)))
}

func (s *store) save(w multipaxos.Write) error {
	return s.db.Update(func(tx *bbolt.Tx) error {
		entries := tx.Bucket(entryBucket)
		for _, e := range w.Entries {
			if err := put(entries, slotKey(e.Slot), encode(nil, e, entryFields)); err != nil {
				return err
			}
		}
		if w.Snapshot != nil {
			if err := errors.Join(put(tx.Bucket(snapshotBucket), onlyKey, encode(nil, *w.Snapshot, snapshotFields)), cut(entries, w.Snapshot.Slot)); err != nil {
				return err
			}
		}
		return put(tx.Bucket(stateBucket), onlyKey, encode(nil, w.State, stateFields))
	})
}

func slotKey(slot uint64) []byte { return binary.BigEndian.AppendUint64(nil, slot) }

// cut deletes the entries up to slot. It seeks after each, because Next skips
// a key after Delete on a page that the transaction has changed.
func cut(entries *bbolt.Bucket, slot uint64) error {
	c, end := entries.Cursor(), slotKey(slot)
	for key, _ := c.First(); key != nil && bytes.Compare(key, end) <= 0; key, _ = c.Seek(key) {
		if err := c.Delete(); err != nil {
			return err
		}
	}
	return nil
}

package wal

import (
	"errors"
	"fmt"
)

var (
	// ErrNewerFormat means that a later release wrote the log.
	ErrNewerFormat = errors.New("the log has a newer format than this release reads; run a newer tsd")
	// ErrTooLarge means that a record passed MaxRecord or a batch MaxBatch.
	// Nothing was written, and the log is still usable.
	ErrTooLarge = errors.New("too large for the log: the limits are 64 MiB a record and 1 GiB a commit")
	// ErrClosed means that the log, or the checkpoint, has been ended.
	ErrClosed = errors.New("the log or checkpoint is closed")
	// ErrCheckpointing means that an earlier checkpoint is still open.
	ErrCheckpointing = errors.New("a checkpoint is in progress; finish or abort it first")
)

// DamageError reports that committed data is missing or has changed.
type DamageError struct {
	File   string // the file's path
	Offset int64  // where in it the damage was noticed
	Reason string
}

func (e *DamageError) Error() string {
	return fmt.Sprintf("%s is damaged at byte %d: %s", e.File, e.Offset, e.Reason)
}

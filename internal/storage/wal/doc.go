// Package wal is a node's durable log of opaque records, with checkpoints.
// It knows nothing of what the records mean, starts no goroutines and reads no
// clock: the caller groups records into commits and decides when to checkpoint.
//
// # Files
//
//	manifest        which files are the log, and how far it is known to reach
//	segment-POS     the commits from position POS on
//	checkpoint-N    records that stand for all commits before some position
//
// A position counts the bytes of all frames ever logged. Names are in
// hexadecimal, and numbers in files are little-endian. This is format 1.
//
// The manifest is replaced atomically when the log is opened or closed and when
// it gains or loses a file. It holds the magic "tsd-log\n", the format (4
// bytes), the fields of type manifest (8 bytes each), and a CRC-32C of all that.
// Later formats must keep the magic, the format and the CRC where they are.
//
// Segments and checkpoints are runs of frames. A frame is one commit: records,
// each after its length as a uvarint. It is spread over whole 512-byte sectors:
//
//	tag       4 bytes    a hash of the log's ID and this sector's position
//	checksum  4          CRC-32C of the rest, starting from the tag
//	length    4          of the whole frame's records
//	index     4          of this sector in its frame
//	data      496        padded with zeros
//
// So each sector can be judged alone, fits in only one place of one log, and
// cannot be imitated by a record, whose bytes never start a sector.
//
// A segment gets its full length, in zeros, and an empty first frame before the
// manifest names it. At least one blank sector always follows its last frame.
// A commit never changes a sector that holds an earlier one.
//
// # Tears and damage
//
// Up to the position in the manifest, which after Close is the end, any fault
// is damage. Past it, Open replays whole frames and then judges every sector
// that is left:
//
//   - Blank sectors, among sound ones of the very next frame, are all that an
//     interrupted commit can leave. That tear is dropped.
//   - A sound sector of a later frame shows that the broken one was complete.
//     A sector with only one of its tag and its checksum right was written and
//     has changed since. Both are damage.
//   - Garbage, or a file that ends too soon, is no tear, but neither does it
//     show that a commit was lost. It is dropped, and the log is Doubtful.
//
// After a dropped tail the log goes on in a new segment, so nothing written
// later can combine with it. One fault cannot be seen: sectors at the very end
// of a log that was not closed turning back into zeros. That is just what a
// tear looks like.
package wal

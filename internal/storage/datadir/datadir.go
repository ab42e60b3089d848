// Package datadir owns the layout of a node's data directory, and the two small
// files that say who the node is and which cluster it is in. It knows nothing of
// what the log or the consensus engine keep there.
//
//	node, node.copy   the node's ID, and what is known of its last run
//	view, view.copy   the latest view that it saved, once it is in a cluster
//	log/              the buckets
//	consensus-EPOCH/  the manager's log
//	replacing         empty; there while the node has asked to be replaced by a new one
//	superseded-EPOCH  empty; there once the node knows that a recovery has ended that epoch
package datadir

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/storage/vfs"
)

const (
	nodeFile      = "node"
	viewFile      = "view"
	logDir        = "log"
	replacingFile = "replacing"
	// consensusPrefix is followed by the epoch, so a recovery starts a new log.
	consensusPrefix  = "consensus-"
	supersededPrefix = "superseded-"
	// nonceBits of an incarnation are random, so that two copies of a directory
	// never make the same one.
	nonceBits = 24
)

// Dir is an open data directory. Its methods are called one at a time.
type Dir struct {
	FS   vfs.FS
	Path string
	node node
	view *view.View
	// format is that of the files that it writes.
	format int
	// FormatAtOpen is that of the view file as Open found it, or zero if there was none.
	FormatAtOpen int
}

// node is the content of the node file.
type node struct {
	id          view.NodeID
	incarnation uint64
	doubted     uint64
	// unsynced is set for as long as a run may acknowledge what is not on disk.
	unsynced bool
	// retired is set while the directory is being emptied.
	retired bool
}

func (n *node) Fields(c *codec.Coder) {
	codec.Num(c, &n.id)
	codec.Num(c, &n.incarnation)
	codec.Num(c, &n.doubted)
	c.Flags(&n.unsynced, &n.retired)
	c.Require(n.id != 0)
}

// Open opens an existing directory, and makes a new node in it if it has none.
// It changes nothing in one that it refuses. The caller keeps other processes out.
func Open(fsys vfs.FS, path string) (*Dir, error) {
	d := &Dir{FS: fsys, Path: path}
	_, err := d.read(nodeFile, &d.node)
	if errors.Is(err, fs.ErrNotExist) {
		return d, d.create()
	}
	if err != nil {
		return nil, err
	}
	if d.node.retired {
		if err := d.Retire(); err != nil {
			return nil, err
		}
	}
	v := new(view.View)
	d.FormatAtOpen, err = d.read(viewFile, v)
	if err == nil {
		d.view, d.format = v, v.ClusterVersion
	} else if !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	} else if d.node.incarnation != 0 {
		return nil, d.missing(viewFile)
	}
	return d, nil
}

func (d *Dir) missing(name string) error {
	return fmt.Errorf("%s is missing; empty the data directory to start this node as a new one", filepath.Join(d.Path, name))
}

func (d *Dir) create() error {
	names, err := d.FS.List(d.Path)
	if err != nil {
		return err
	}
	if slices.ContainsFunc(names, isData) {
		return d.missing(nodeFile)
	}
	return d.saveNewNode()
}

func (d *Dir) saveNewNode() error { return d.save(node{id: view.NodeID(max(d.FS.Nonce(), 1))}) }

func isView(name string) bool { return name == viewFile || name == viewFile+copySuffix }

// isData reports whether a name is one that only a node in a cluster makes.
func isData(name string) bool {
	return isView(name) || name == logDir || name == logDir+".damaged" || name == replacingFile || isOfEpoch(name)
}

func isOfEpoch(name string) bool {
	return strings.HasPrefix(name, consensusPrefix) || strings.HasPrefix(name, supersededPrefix)
}

func (d *Dir) save(n node) error {
	d.node = n
	return d.write(nodeFile, &n)
}

// ID returns the node's ID.
func (d *Dir) ID() view.NodeID { return d.node.id }

// View returns the latest view that was saved, or nil for a node in no cluster.
func (d *Dir) View() *view.View { return d.view }

// LogPath returns the directory of the buckets' log.
func (d *Dir) LogPath() string { return filepath.Join(d.Path, logDir) }

// ConsensusPath returns the directory of the manager's log in the saved epoch.
func (d *Dir) ConsensusPath() string {
	return filepath.Join(d.Path, fmt.Sprint(consensusPrefix, d.view.Epoch))
}

// SaveView saves v, unless a later one is saved already.
func (d *Dir) SaveView(v *view.View) error {
	if !v.After(d.view) {
		return nil
	}
	newEpoch := d.view != nil && v.Epoch != d.view.Epoch
	d.format = v.ClusterVersion
	if err := d.write(viewFile, v); err != nil {
		return err
	}
	d.view = v
	if !newEpoch {
		return nil
	}
	return d.remove(isOfEpoch)
}

// Start begins an incarnation, and returns its number and that of the latest one
// that may have lacked the tail of its log. This one does if doubtful is set, or
// if the last was unsynced and did not get to call Stopped.
func (d *Dir) Start(unsynced, doubtful bool) (incarnation, doubted uint64, err error) {
	n := d.node
	known := d.view.Node(n.id)
	if known != nil && known.Incarnation > n.incarnation {
		n.incarnation, doubtful = known.Incarnation, true // the directory was put back from a copy
	}
	n.incarnation = (n.incarnation>>nonceBits+1)<<nonceBits | d.FS.Nonce()%(1<<nonceBits)
	if doubtful || n.unsynced {
		n.doubted = n.incarnation
	}
	n.unsynced = unsynced
	// Writing both files anew mends a damaged copy before its twin goes too. It also
	// raises format 1, whose release could not read what is about to be logged.
	if err := d.write(viewFile, d.view); err != nil {
		return 0, 0, err
	}
	return n.incarnation, n.doubted, d.save(n)
}

// Stopped records that all that the incarnation acknowledged is on disk.
func (d *Dir) Stopped() error {
	n := d.node
	if !n.unsynced {
		return nil
	}
	n.unsynced = false
	return d.save(n)
}

// SetReplacing records whether the node has asked to be killed in order to join as a
// new one. It and Replacing may be called beside the other methods.
func (d *Dir) SetReplacing(on bool) error {
	was, err := d.Replacing()
	switch {
	case err != nil || on == was:
		return err
	case on:
		return vfs.WriteFile(d.FS, filepath.Join(d.Path, replacingFile), nil)
	}
	return d.remove(func(name string) bool { return name == replacingFile })
}

// Replacing returns what SetReplacing recorded for this node.
func (d *Dir) Replacing() (bool, error) { return d.has(replacingFile) }

// Supersede records that a recovery has ended an epoch. It may be called beside the
// other methods.
func (d *Dir) Supersede(epoch uint64) error {
	return vfs.WriteFile(d.FS, filepath.Join(d.Path, fmt.Sprint(supersededPrefix, epoch)), nil)
}

// Superseded reports whether that has been recorded of the saved epoch.
func (d *Dir) Superseded() (bool, error) { return d.has(fmt.Sprint(supersededPrefix, d.view.Epoch)) }

func (d *Dir) has(name string) (bool, error) {
	names, err := d.FS.List(d.Path)
	return slices.Contains(names, name), err
}

// Retire deletes the node and its data, and makes a new node in its place. If it is
// Replacing, the view stays throughout: a node without one might found a second cluster.
func (d *Dir) Retire() error {
	replacing, err := d.Replacing()
	if err != nil {
		return err
	}
	if err := d.save(node{id: d.node.id, retired: true}); err != nil {
		return err
	}
	stays := func(name string) bool { return replacing && (isView(name) || name == replacingFile) }
	if err := d.remove(func(name string) bool { return isData(name) && !stays(name) }); err != nil {
		return err
	}
	if !replacing {
		d.view, d.format = nil, 0
	}
	if err := d.saveNewNode(); err != nil {
		return err
	}
	return d.SetReplacing(false)
}

func (d *Dir) remove(which func(name string) bool) error {
	names, err := d.FS.List(d.Path)
	if err != nil {
		return err
	}
	for _, name := range names {
		if which(name) {
			if err := d.FS.RemoveAll(filepath.Join(d.Path, name)); err != nil {
				return err
			}
		}
	}
	return d.FS.SyncDir(d.Path)
}

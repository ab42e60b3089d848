package discovery

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"tuplespace.example/tsd/internal/storage/vfs"
)

const pledgeName = "pledge"

type pledgeFile struct {
	Version int `json:"v"`
	Pledge
}

func loadPledge(dir string) (Pledge, error) {
	if dir == "" {
		return Pledge{}, nil
	}
	path := filepath.Join(dir, pledgeName)
	data, err := vfs.ReadFile(vfs.OS, path)
	if errors.Is(err, fs.ErrNotExist) {
		return Pledge{}, nil
	}
	if err != nil {
		return Pledge{}, err
	}
	var f pledgeFile
	if json.Unmarshal(data, &f) != nil || f.Version != version || f.Ballot == 0 || !validAddr(f.Leader) {
		return Pledge{}, fmt.Errorf("%s is damaged, or from a newer tsd; remove it, and join without --expect if a cluster has formed", path)
	}
	return f.Pledge, nil
}

func savePledge(dir string, p Pledge) error {
	if dir == "" {
		return nil
	}
	path := filepath.Join(dir, pledgeName)
	if p.Ballot == 0 {
		// This needs no sync: a pledge that comes back is released again.
		return vfs.OS.RemoveAll(path)
	}
	data, err := json.Marshal(pledgeFile{version, p})
	if err == nil {
		err = vfs.WriteFile(vfs.OS, path, data)
	}
	if err != nil {
		return fmt.Errorf("cannot record this node's part in founding the cluster: %w", err)
	}
	return nil
}

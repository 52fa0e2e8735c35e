package datadir

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

const (
	// Version is the newest format that this release opens. A directory starts at
	// firstVersion, and follows its cluster's feature level.
	Version      = 2
	firstVersion = 1

	identityFile = "node.json"
)

// Identity is what a node must remember about itself.
type Identity struct {
	Format int    `json:"format"`
	Mode   string `json:"mode"`
	Node   string `json:"node"`
	// Cluster is empty until the node has founded or found its cluster.
	Cluster string `json:"cluster,omitempty"`
}

// NewID returns a random id for a node or a cluster.
func NewID() string {
	const length = 12 // 60 bits
	return strings.ToLower(rand.Text()[:length])
}

// ReadIdentity returns fs.ErrNotExist for a directory that no node has used.
func ReadIdentity(path string) (identity Identity, err error) {
	text, err := os.ReadFile(filepath.Join(path, identityFile))
	if err != nil {
		return identity, err
	}
	if err := json.Unmarshal(text, &identity); err != nil || identity.Format < 1 {
		return identity, errors.Join(fmt.Errorf("%s is damaged", identityFile), err)
	}
	if identity.Format > Version {
		return identity, fmt.Errorf("its format version is %d, and this release opens up to %d: use a newer slf", identity.Format, Version)
	}
	return identity, nil
}

func (d *Dir) loadIdentity(mode string) error {
	identity, err := ReadIdentity(d.Path)
	if errors.Is(err, fs.ErrNotExist) {
		if used, err := d.HasState(); used || err != nil {
			return errors.Join(fmt.Errorf("it holds data but no %s", identityFile), err)
		}
		d.IsNew = true
		return d.saveIdentity(Identity{Format: firstVersion, Mode: mode, Node: NewID()})
	}
	if err == nil && identity.Mode != mode {
		return fmt.Errorf("it belongs to a %s, not a %s", identity.Mode, mode)
	}
	d.identity.Store(&identity)
	return err
}

// Identity returns what was last saved. It waits for no disk.
func (d *Dir) Identity() Identity { return *d.identity.Load() }

// SaveCluster durably records the cluster that the node belongs to.
func (d *Dir) SaveCluster(cluster string) error {
	return d.changeIdentity(func(identity *Identity) { identity.Cluster = cluster })
}

// RaiseFormat durably shuts out the releases that do not know that format.
func (d *Dir) RaiseFormat(format int) error {
	if d.Identity().Format >= format {
		return nil
	}
	return d.changeIdentity(func(identity *Identity) { identity.Format = format })
}

func (d *Dir) changeIdentity(edit func(*Identity)) error {
	d.saving.Lock()
	defer d.saving.Unlock()
	identity := d.Identity()
	edit(&identity)
	return d.Write(func() error { return d.saveIdentity(identity) })
}

func (d *Dir) saveIdentity(identity Identity) error {
	text, err := json.Marshal(identity)
	if err != nil {
		return err
	}
	path := filepath.Join(d.Path, identityFile)
	if err := os.WriteFile(path+".tmp", append(text, '\n'), 0o600); err != nil {
		return err
	}
	if err := syncPath(path + ".tmp"); err != nil {
		return err
	}
	if err := os.Rename(path+".tmp", path); err != nil {
		return err
	}
	if err := syncPath(d.Path); err != nil {
		return err
	}
	d.identity.Store(&identity)
	return nil
}

func syncPath(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}

package cli

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/diameter-slf/slf/internal/textfile"
	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp"
)

const (
	manifestName    = "manifest.json"
	manifestVersion = 1
	maxManifest     = 16 << 20
)

// manifest lists the backups of a locator and its shards. It is written last, so a
// directory that has one is whole.
type manifest struct {
	Version int          `json:"version"`
	Locator savedCluster `json:"locator"`
	Shards  []savedShard `json:"shards"`
}

type savedCluster struct {
	File    string `json:"file"`
	Cluster string `json:"cluster"`
	raftstore.BackupInfo
}

type savedShard struct {
	Pool locator.Pool `json:"pool"`
	savedCluster
}

// shardFileEnd follows the number in the name of a shard's file.
func shardFileEnd(pool string) string { return "-" + pool + ".backup" }

// check finds what JSON would give a zero value without a word, and a pool that is not its file's.
func (m manifest) check() error {
	switch {
	case m.Version < 1:
		return errors.New("it has no version")
	case m.Shards == nil:
		return errors.New("it has no list of shards")
	case m.Locator.Cluster == "":
		return errors.New("the locator has no cluster")
	}
	for _, shard := range m.Shards {
		pool := shard.Pool
		switch {
		case !strings.HasSuffix(shard.File, shardFileEnd(pool.Name)):
			return fmt.Errorf("the file %.100q is not that of the pool %.100q", shard.File, pool.Name)
		case shard.Cluster == "", len(pool.Hosts) == 0, len(pool.API) == 0:
			return fmt.Errorf("the shard %s lacks its cluster, hosts or api", pool.Name)
		}
	}
	return nil
}

// readManifest checks every file that the manifest lists.
func readManifest(s session, dir string) (m manifest, err error) {
	path := filepath.Join(dir, manifestName)
	text, err := textfile.Read(path, maxManifest)
	if err != nil {
		return m, fmt.Errorf("%s is not a whole backup of 'slf backup --all': %w", dir, err)
	}
	err = json.Unmarshal([]byte(text), &m)
	if m.Version > manifestVersion {
		return m, fmt.Errorf("%s has version %d, and this release reads up to %d: use a newer slf",
			path, m.Version, manifestVersion)
	}
	if err := cmp.Or(err, m.check()); err != nil {
		return m, fmt.Errorf("%s is damaged: %w", path, err)
	}
	err = checkSaved(s, dir, m.Locator, locator.Mode)
	for _, shard := range m.Shards {
		err = errors.Join(err, checkSaved(s, dir, shard.savedCluster, sipapp.Mode))
	}
	return m, err
}

func checkSaved(s session, dir string, saved savedCluster, mode string) error {
	if !filepath.IsLocal(saved.File) {
		return fmt.Errorf("the manifest names %q, which is not in its directory", saved.File)
	}
	info, err := inspect(s, filepath.Join(dir, saved.File))
	isListed := info.Mode == saved.Mode && info.Revision == saved.Revision && info.Taken.Equal(saved.Taken)
	if err == nil && (info.Mode != mode || !isListed) {
		err = errors.New("it is not the backup that the manifest lists")
	}
	if err != nil {
		return fmt.Errorf("%s: %w", saved.File, err)
	}
	return nil
}

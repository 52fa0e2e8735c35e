package cli

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
)

var clusterID = regexp.MustCompile(`^[A-Za-z0-9]{1,64}$`)

// stateDir is where the CLI keeps what an undo at a cluster needs.
func stateDir(cluster string) (string, error) {
	if !clusterID.MatchString(cluster) {
		return "", fmt.Errorf("the node has no cluster id, but %.80q", cluster)
	}
	base := os.Getenv("XDG_STATE_HOME")
	if base == "" {
		home, err := os.UserHomeDir()
		if err != nil {
			return "", err
		}
		base = filepath.Join(home, ".local", "state")
	}
	return filepath.Join(base, "slf", cluster), nil
}

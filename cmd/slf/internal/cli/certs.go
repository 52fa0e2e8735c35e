package cli

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/diameter-slf/slf/peering/certs"
)

func certsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "certs NAME...", Short: "Make a certificate authority, node certificates and API tokens", Args: arguments(1, many),
		Long: `Make NAME.pem and NAME.key for each node, valid for its name, for each --host and
for loopback. The first run in a directory also makes the authority (ca.pem,
ca.key) and two API tokens (admin.token, read.token). Nothing is overwritten,
but for the certificates that --renew gives a new lifetime.`,
		Example: "  slf certs sl1.example.com sl2.example.com sl3.example.com",
	}
	out := newOutput(cmd)
	dir := cmd.Flags().String("dir", "certs", "the `directory` to keep them in")
	hosts := cmd.Flags().StringSlice("host", nil, "a further `name` or IP address for the certificates")
	days := cmd.Flags().Int("days", 825, "how long the certificates are valid")
	renew := cmd.Flags().Bool("renew", false, "renew these certificates, which keep their keys and names")
	cmd.MarkFlagsMutuallyExclusive("renew", "host")
	cmd.RunE = func(_ *cobra.Command, names []string) (err error) {
		var made []string
		if lifetime := time.Duration(*days) * 24 * time.Hour; *renew {
			made, err = renewCertificates(*dir, names, lifetime)
		} else {
			made, err = issueCertificates(*dir, names, *hosts, lifetime)
		}
		if err != nil {
			return err
		}
		return show(out, made, func(paths []string) {
			for _, path := range paths {
				out.row(path)
			}
		})
	}
	return cmd
}

func issueCertificates(dir string, names, hosts []string, lifetime time.Duration) (made []string, err error) {
	for _, name := range names {
		files, err := certs.Issue(dir, name, append([]string{"localhost", "127.0.0.1", "::1"}, hosts...), lifetime)
		if errors.Is(err, fs.ErrExist) {
			return nil, fmt.Errorf("%w; 'slf certs --renew %s' renews its certificate", err, name)
		}
		if err != nil {
			return nil, err
		}
		if made == nil {
			made = []string{files.Authority}
		}
		made = append(made, files.Certificate, files.Key)
	}
	for _, name := range []string{"admin.token", "read.token"} {
		made = append(made, filepath.Join(dir, name))
		if err := createToken(filepath.Join(dir, name)); err != nil {
			return nil, err
		}
	}
	return made, nil
}

func renewCertificates(dir string, names []string, lifetime time.Duration) (made []string, err error) {
	for _, name := range names {
		files, err := certs.Renew(dir, name, lifetime)
		if err != nil {
			return nil, err
		}
		made = append(made, files.Certificate)
	}
	return made, nil
}

func createToken(path string) error {
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return os.WriteFile(path, []byte(rand.Text()+"\n"), 0o600)
}

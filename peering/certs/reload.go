package certs

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/diameter-slf/slf/internal/textfile"
)

const checkEvery, maxFile = time.Second, 4 << 20

// Files are the paths of PEM files. Any may be empty, but a certificate needs its key.
type Files struct {
	Certificate, Key string
	// Authority is trusted for servers and clients. With it, clients must show a
	// certificate; without it, the system's roots vouch for servers.
	Authority string
}

// Watch returns a source of TLS configurations that follows the files. If they
// turn bad, as half-way through a renewal, it logs that and keeps the last good ones.
func Watch(files Files, log *slog.Logger) (func() *tls.Config, error) {
	w := &watcher{files: files, log: log, checked: time.Now()}
	if err := w.load(); err != nil {
		return nil, err
	}
	return w.current, nil
}

type watcher struct {
	files Files
	log   *slog.Logger

	mu       sync.Mutex
	checked  time.Time
	contents [][]byte
	config   *tls.Config
}

func (w *watcher) current() *tls.Config {
	w.mu.Lock()
	defer w.mu.Unlock()
	if time.Since(w.checked) >= checkEvery {
		w.checked = time.Now()
		if err := w.load(); err != nil {
			w.log.Warn("keeping the certificates in use", "error", err)
		}
	}
	return w.config
}

func (w *watcher) load() error {
	if (w.files.Certificate == "") != (w.files.Key == "") {
		return errors.New("a certificate and its key go together")
	}
	contents := make([][]byte, 3)
	for i, path := range []string{w.files.Certificate, w.files.Key, w.files.Authority} {
		if path == "" {
			continue
		}
		var err error
		if contents[i], err = textfile.ReadBytes(path, maxFile); err != nil {
			return err
		}
	}
	if slices.EqualFunc(contents, w.contents, bytes.Equal) {
		return nil
	}
	w.contents = contents
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if w.files.Certificate != "" {
		certificate, err := tls.X509KeyPair(contents[0], contents[1])
		if err != nil {
			return fmt.Errorf("%s and %s: %w", w.files.Certificate, w.files.Key, err)
		}
		config.Certificates = []tls.Certificate{certificate}
	}
	if w.files.Authority != "" {
		pool := x509.NewCertPool()
		if !pool.AppendCertsFromPEM(contents[2]) {
			return fmt.Errorf("%s holds no PEM certificate", w.files.Authority)
		}
		config.RootCAs, config.ClientCAs, config.ClientAuth = pool, pool, tls.RequireAndVerifyClientCert
	}
	w.config = config
	return nil
}

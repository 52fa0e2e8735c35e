package certs

import (
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/diameter-slf/slf/internal/textfile"
)

// Renew replaces a certificate that Issue has made with one of the same names and key, so that a
// node has only that one file to follow.
func Renew(dir, name string, lifetime time.Duration) (Files, error) {
	files, authorityFiles := filesOf(dir, name), filesOf(dir, authorityName)
	if name == authorityName || lifetime <= 0 {
		return files, errors.New("a renewal is for a node's certificate, and needs a lifetime")
	}
	old, oldErr := tls.LoadX509KeyPair(files.Certificate, files.Key)
	authority, authorityErr := tls.LoadX509KeyPair(authorityFiles.Certificate, authorityFiles.Key)
	if err := errors.Join(oldErr, authorityErr); err != nil {
		return files, fmt.Errorf("cannot renew %s: %w", name, err)
	}
	if err := old.Leaf.CheckSignatureFrom(authority.Leaf); err != nil {
		return files, fmt.Errorf("%s is not of the authority in %s: %w", files.Certificate, dir, err)
	}
	template := newTemplate(old.Leaf.Subject.CommonName, lifetime)
	template.KeyUsage, template.ExtKeyUsage = old.Leaf.KeyUsage, old.Leaf.ExtKeyUsage
	template.DNSNames, template.IPAddresses = old.Leaf.DNSNames, old.Leaf.IPAddresses
	renewed, err := x509.CreateCertificate(rand.Reader, template, authority.Leaf, old.Leaf.PublicKey, authority.PrivateKey)
	if err != nil {
		return files, err
	}
	next := files.Certificate + "." + rand.Text()
	if err := writeNew(next, 0o644, &pem.Block{Type: "CERTIFICATE", Bytes: renewed}); err != nil {
		return files, err
	}
	return files, os.Rename(next, files.Certificate)
}

// Expiry returns when the first of the certificates in a PEM file ends, or zero if it has none.
func Expiry(path string) (first time.Time) {
	rest, _ := textfile.ReadBytes(path, maxFile) // one that cannot be read has none
	for block, rest := pem.Decode(rest); block != nil; block, rest = pem.Decode(rest) {
		certificate, err := x509.ParseCertificate(block.Bytes)
		if err == nil && (first.IsZero() || certificate.NotAfter.Before(first)) {
			first = certificate.NotAfter
		}
	}
	return first
}

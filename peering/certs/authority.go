// Package certs makes a private certificate authority and its certificates, and
// keeps a TLS configuration in step with the files that it came from.
package certs

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"time"
)

const (
	authorityName     = "ca"
	authorityLifetime = 10 * 365 * 24 * time.Hour
	clockSlack        = time.Hour
)

// Issue writes NAME.pem and NAME.key into dir: a certificate for servers and
// clients alike, valid for name and the other hosts or IP addresses. It signs
// with dir's ca.pem and ca.key, which it makes if dir has none. It overwrites nothing.
func Issue(dir, name string, hosts []string, lifetime time.Duration) (Files, error) {
	if name == "" || name == authorityName || strings.ContainsAny(name, `/\`) || lifetime <= 0 {
		return Files{}, fmt.Errorf("a certificate needs a host name other than %q, and a lifetime", authorityName)
	}
	authority, err := openAuthority(dir)
	if err != nil {
		return Files{}, err
	}
	template := newTemplate(name, lifetime)
	template.KeyUsage = x509.KeyUsageDigitalSignature
	template.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth}
	for _, host := range append([]string{name}, hosts...) {
		if ip := net.ParseIP(host); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else {
			template.DNSNames = append(template.DNSNames, host)
		}
	}
	files := filesOf(dir, name)
	return files, create(files, template, authority.Leaf, authority.PrivateKey)
}

func filesOf(dir, name string) Files {
	return Files{
		Certificate: filepath.Join(dir, name+".pem"),
		Key:         filepath.Join(dir, name+".key"),
		Authority:   filepath.Join(dir, authorityName+".pem"),
	}
}

func openAuthority(dir string) (tls.Certificate, error) {
	files := filesOf(dir, authorityName)
	if _, err := os.Stat(files.Certificate); errors.Is(err, fs.ErrNotExist) {
		template := newTemplate("slf certificate authority", authorityLifetime)
		template.IsCA, template.MaxPathLenZero = true, true
		template.KeyUsage = x509.KeyUsageCertSign | x509.KeyUsageCRLSign
		if err := errors.Join(os.MkdirAll(dir, 0o700), create(files, template, template, nil)); err != nil {
			return tls.Certificate{}, err
		}
	}
	authority, err := tls.LoadX509KeyPair(files.Certificate, files.Key)
	if err != nil {
		return authority, fmt.Errorf("the certificate authority in %s: %w", dir, err)
	}
	return authority, nil
}

func newTemplate(name string, lifetime time.Duration) *x509.Certificate {
	now := time.Now()
	return &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, NotBefore: now.Add(-clockSlack), NotAfter: now.Add(lifetime), BasicConstraintsValid: true,
	}
}

// create signs with the new key itself if signer is nil.
func create(files Files, template, parent *x509.Certificate, signer crypto.PrivateKey) error {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return err
	}
	if signer == nil {
		signer = key
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, parent, key.Public(), signer)
	if err != nil {
		return err
	}
	encodedKey, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return err
	}
	if err := writeNew(files.Key, 0o600, &pem.Block{Type: "PRIVATE KEY", Bytes: encodedKey}); err != nil {
		return err
	}
	return writeNew(files.Certificate, 0o644, &pem.Block{Type: "CERTIFICATE", Bytes: certificate})
}

func writeNew(path string, mode fs.FileMode, block *pem.Block) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	return errors.Join(pem.Encode(file, block), file.Close())
}

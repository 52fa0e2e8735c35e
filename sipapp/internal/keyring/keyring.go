// Package keyring encrypts subscribers' keys before they are stored.
package keyring

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"

	"github.com/diameter-slf/slf/internal/textfile"
)

// ID names a secret, and tells nothing of it. It is stored beside what the secret has encrypted.
type ID string

// Plain stands for no encryption.
const Plain ID = ""

const (
	// none, as the first secret, has a node decrypt but not encrypt.
	none                     = "none"
	minSecretLen, maxSecrets = 32, 8
	maxFile                  = 64 << 10
	idLen                    = 4
)

// Ring encrypts with its first secret, and decrypts with any. The zero ring has none.
type Ring struct {
	first   ID
	ciphers map[ID]cipher.AEAD
}

// ReadSecrets reads a file with one secret on each line.
func ReadSecrets(path string) (secrets []string, err error) {
	text, err := textfile.Read(path, maxFile)
	if err != nil {
		return nil, err
	}
	for line, words := range textfile.Words(text) {
		if len(words) > 1 {
			return nil, fmt.Errorf("%s, line %d: a secret has no spaces", path, line)
		}
		secrets = append(secrets, words[0])
	}
	if len(secrets) == 0 {
		return nil, fmt.Errorf("%s holds no secret; 'openssl rand -hex 32' makes one", path)
	}
	if _, err := New(secrets); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return secrets, nil
}

// New never repeats a secret in its error.
func New(secrets []string) (Ring, error) {
	if len(secrets) > maxSecrets {
		return Ring{}, fmt.Errorf("there are more than %d secrets", maxSecrets)
	}
	ring := Ring{ciphers: map[ID]cipher.AEAD{}}
	for i, secret := range secrets {
		if i == 0 && secret == none {
			continue
		}
		if len(secret) < minSecretLen {
			return Ring{}, fmt.Errorf("secret %d has fewer than %d characters; 'openssl rand -hex 32' makes one", i+1, minSecretLen)
		}
		id, aead, err := derive(secret)
		if err != nil {
			return Ring{}, err
		}
		ring.ciphers[id] = aead
		if i == 0 {
			ring.first = id
		}
	}
	return ring, nil
}

func derive(secret string) (ID, cipher.AEAD, error) {
	derived, err := hkdf.Key(sha256.New, []byte(secret), nil, "slf subscriber keys", idLen+sha256.Size)
	if err != nil {
		return "", nil, err
	}
	block, err := aes.NewCipher(derived[idLen:])
	if err != nil {
		return "", nil, err
	}
	aead, err := cipher.NewGCMWithRandomNonce(block)
	return ID(hex.EncodeToString(derived[:idLen])), aead, err
}

// IsEmpty reports whether the ring can decrypt nothing.
func (r Ring) IsEmpty() bool { return len(r.ciphers) == 0 }

// First is what Seal encrypts with.
func (r Ring) First() ID { return r.first }

// Has reports whether Open has the secret.
func (r Ring) Has(id ID) bool { return id == Plain || r.ciphers[id] != nil }

// Seal binds the data to its owner, so that it is of no use in another's record.
func (r Ring) Seal(owner string, data []byte) []byte {
	if r.first == Plain {
		return data
	}
	return r.ciphers[r.first].Seal(nil, nil, data, []byte(owner))
}

// ErrLocked is data that the ring cannot decrypt.
var ErrLocked = errors.New("this node's key file lacks the secret")

// Open undoes the Seal of a ring whose First was id.
func (r Ring) Open(id ID, owner string, sealed []byte) ([]byte, error) {
	switch {
	case id == Plain:
		return sealed, nil
	case !r.Has(id):
		return nil, fmt.Errorf("%w %s", ErrLocked, id)
	default:
		return r.ciphers[id].Open(nil, nil, sealed, []byte(owner))
	}
}

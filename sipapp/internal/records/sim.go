package records

import (
	"fmt"
	"slices"

	"github.com/diameter-slf/slf/sipapp/internal/keyring"
	"github.com/diameter-slf/slf/sipapp/internal/milenage"
)

// SIM is what AKA needs of a user, but for the sequence number.
type SIM struct {
	// Keys are K and then OPc, encrypted with Secret.
	Keys   []byte       `cbor:"1,keyasint"`
	Secret keyring.ID   `cbor:"2,keyasint,omitempty"`
	AMF    milenage.AMF `cbor:"3,keyasint"`
}

// SealSIM returns the SIM of this user.
func SealSIM(ring keyring.Ring, user string, keys milenage.Keys, amf milenage.AMF) *SIM {
	return &SIM{ring.Seal(user, slices.Concat(keys.K[:], keys.OPc[:])), ring.First(), amf}
}

// Open returns the keys of this user's SIM.
func (s *SIM) Open(ring keyring.Ring, user string) (keys milenage.Keys, err error) {
	data, err := ring.Open(s.Secret, user, s.Keys)
	if err == nil && len(data) != len(keys.K)+len(keys.OPc) {
		err = fmt.Errorf("they have %d bytes", len(data))
	}
	if err != nil {
		return keys, fmt.Errorf("the keys of %s cannot be read: %w", user, err)
	}
	return milenage.Keys{K: milenage.Block(data), OPc: milenage.Block(data[len(keys.K):])}, nil
}

// Reseal returns the same SIM, for another ring.
func (s *SIM) Reseal(from, to keyring.Ring, user string) (*SIM, error) {
	keys, err := s.Open(from, user)
	if err != nil {
		return nil, err
	}
	return SealSIM(to, user, keys, s.AMF), nil
}

// SealedWith is the prefix of the keys that end with the names of the users under a secret.
func SealedWith(secret keyring.ID) string { return Join(SealedKeys, string(secret), "") }

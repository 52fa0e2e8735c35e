package shard

import (
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/internal/keyring"
	"github.com/diameter-slf/slf/sipapp/internal/records"
)

// SecretsInUse lists those that some SIM's keys are stored under. It may include keyring.Plain.
func (s *Shard) SecretsInUse() (secrets []keyring.ID) {
	for after := ""; ; {
		next := s.DB.Scan(records.SealedKeys, after, 1)
		if len(next) == 0 {
			return secrets
		}
		id := records.Split(next[0].Key, 2)[0]
		secrets = append(secrets, keyring.ID(id))
		after = records.SealedKeys + id + "\x01"
	}
}

// CheckKeyFile keeps a node that was started without its key file from storing keys in the clear.
func (s *Shard) CheckKeyFile() error {
	for _, secret := range s.SecretsInUse() {
		if secret != keyring.Plain && s.Ring.IsEmpty() {
			return raftstore.ErrRefused.Errorf("this shard's keys are encrypted, and this node has no --key-file")
		}
	}
	return nil
}

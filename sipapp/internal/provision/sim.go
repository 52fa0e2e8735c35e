package provision

import (
	"encoding/hex"
	"strconv"
	"time"

	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/internal/keyring"
	"github.com/diameter-slf/slf/sipapp/internal/milenage"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/internal/rules"
	"github.com/diameter-slf/slf/sipapp/model"
)

// defaultAMF is what SIM vendors and other HSSs use unless told otherwise.
const defaultAMF milenage.AMF = 0x8000

// changedSIM applies a normalized change. Keys that stay the same are not encrypted anew.
func changedSIM(ring keyring.Ring, old *records.SIM, change model.Change) (*records.SIM, error) {
	switch {
	case change.SIM == model.SIM{}:
		return old, nil
	case change.RemoveSIM:
		return nil, nil
	case old == nil && change.K == "":
		return nil, raftstore.ErrInvalid.Errorf("amf and sqn are for a subscriber with k, and %s has none", change.Name)
	}
	next := records.SIM{AMF: defaultAMF}
	if old != nil {
		next = *old
	}
	if change.AMF != "" {
		next.AMF = milenage.AMF(fromHex(change.AMF))
	}
	if change.K == "" {
		return &next, nil
	}
	keys := milenage.Keys{K: blockOf(change.K), OPc: blockOf(change.OPc)}
	stored, err := next.Open(ring, change.Name)
	if err == nil && stored == keys {
		return &next, nil
	}
	return records.SealSIM(ring, change.Name, keys, next.AMF), nil
}

// raised never lowers a sequence number, so an old file can be imported again.
func (s Service) raised(sequence model.Sequence, change model.SIM) model.Sequence {
	given, isNew := fromHex(string(change.SQN)), change.K != "" && sequence.At == 0
	if given <= sequence.Number && !isNew {
		return sequence
	}
	now, incarnation := model.At(time.Now()), s.DB.Store.Incarnation()
	current := rules.CurrentSequence(sequence, incarnation, now)
	return model.Sequence{Number: max(given, current.Number), At: now, Incarnation: incarnation}
}

func fromHex(text string) uint64 {
	number, _ := strconv.ParseUint(text, 16, 64) // Normalize has checked it, and none is zero
	return number
}

func blockOf(text string) milenage.Block {
	data, _ := hex.DecodeString(text) // Normalize has checked it
	return milenage.Block(data)
}

package rules

import (
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"slices"

	"github.com/diameter-slf/slf/sipapp/model"
)

const (
	nonceBody, nonceSeal = 16, 14
	// A user may answer this many challenges side by side.
	maxUsedNonces = 256
	// Counts that come out of order may leave this many gaps.
	maxSkipped = 256
)

// Nonces makes and recognises a shard's nonces. A nonce is its time of issue, a
// random number and their HMAC, so any replica knows one that another gave out,
// and giving one out stores nothing.
type Nonces struct {
	Key []byte
	// Random is for the one nonce that an answer may carry.
	Random uint64
}

func (n Nonces) seal(body []byte) []byte {
	mac := hmac.New(sha256.New, n.Key)
	mac.Write(body)
	return mac.Sum(nil)[:nonceSeal]
}

func (n Nonces) issue(now model.Instant) string {
	body := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, uint64(now)), n.Random)
	return base64.RawURLEncoding.EncodeToString(append(body, n.seal(body)...))
}

func (n Nonces) recognise(nonce string) (used model.UsedNonce, ours bool) {
	raw, err := base64.RawURLEncoding.Strict().DecodeString(nonce)
	if err != nil || len(raw) != nonceBody+nonceSeal || !hmac.Equal(raw[nonceBody:], n.seal(raw[:nonceBody])) {
		return used, false
	}
	return model.UsedNonce{Issued: model.Instant(binary.BigEndian.Uint64(raw)), ID: binary.BigEndian.Uint64(raw[8:])}, true
}

// spend records a use of a nonce, and reports false for a replay. Nonces issued
// before oldest have expired.
func spend(s *model.State, use model.UsedNonce, oldest model.Instant) bool {
	i := slices.IndexFunc(s.Nonces, func(u model.UsedNonce) bool { return u.ID == use.ID && u.Issued == use.Issued })
	switch {
	case i >= 0 && use.Count <= s.Nonces[i].Count:
		return spendSkipped(s, use)
	case i >= 0:
		skip(s, use.ID, s.Nonces[i].Count+1, use.Count-1)
		s.Nonces[i].Count = use.Count
		return true
	case use.Issued <= s.NonceFloor:
		return false
	}
	skip(s, use.ID, 1, use.Count-1)
	s.Nonces = append(s.Nonces, use)
	slices.SortStableFunc(s.Nonces, func(a, b model.UsedNonce) int { return cmp.Compare(a.Issued, b.Issued) })
	// What is forgotten raises the floor, so a replica whose clock is behind
	// cannot take it for unused.
	for len(s.Nonces) > maxUsedNonces || s.Nonces[0].Issued < oldest {
		forgotten := s.Nonces[0]
		s.NonceFloor, s.Nonces = forgotten.Issued, s.Nonces[1:]
		s.Skipped = slices.DeleteFunc(s.Skipped, func(gap model.SkippedCount) bool { return gap.ID == forgotten.ID })
	}
	return true
}

// skip keeps counts open for requests that were sent earlier and arrive later.
// A gap that is forgotten counts as used.
func skip(s *model.State, id uint64, first, last uint32) {
	if first <= last {
		s.Skipped = append(s.Skipped, model.SkippedCount{ID: id, First: first, Last: last})
		s.Skipped = s.Skipped[max(0, len(s.Skipped)-maxSkipped):]
	}
}

func spendSkipped(s *model.State, use model.UsedNonce) bool {
	i := slices.IndexFunc(s.Skipped, func(gap model.SkippedCount) bool {
		return gap.ID == use.ID && gap.First <= use.Count && use.Count <= gap.Last
	})
	if i < 0 {
		return false
	}
	gap := s.Skipped[i]
	s.Skipped = slices.Delete(s.Skipped, i, i+1)
	skip(s, use.ID, gap.First, use.Count-1)
	skip(s, use.ID, use.Count+1, gap.Last)
	return true
}

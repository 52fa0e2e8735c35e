package rules

import (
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
	maxUsedNonces = 8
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
	if i := slices.IndexFunc(s.Nonces, func(u model.UsedNonce) bool { return u.ID == use.ID && u.Issued == use.Issued }); i >= 0 {
		fresh := use.Count > s.Nonces[i].Count
		s.Nonces[i].Count = max(s.Nonces[i].Count, use.Count)
		return fresh
	}
	if use.Issued <= s.NonceFloor {
		return false
	}
	// What is forgotten raises the floor, so a replica whose clock is behind
	// cannot take it for unused.
	s.Nonces = append(s.Nonces, use)
	slices.SortStableFunc(s.Nonces, func(a, b model.UsedNonce) int { return int(a.Issued - b.Issued) })
	for len(s.Nonces) > maxUsedNonces || s.Nonces[0].Issued < oldest {
		s.NonceFloor, s.Nonces = s.Nonces[0].Issued, s.Nonces[1:]
	}
	return true
}

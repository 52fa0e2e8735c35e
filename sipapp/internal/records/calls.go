package records

import (
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/model"
)

func callIndexes(c *model.Call) []indexEntry {
	if c == nil {
		return nil
	}
	place := Ordered(c.Received) + c.Session
	if c.Stop == 0 {
		return []indexEntry{{key: CallOrderKeys + place}, {key: OpenCallKeys + place}}
	}
	return []indexEntry{{key: CallOrderKeys + place}}
}

// GetCall returns nil if there is no such call.
func GetCall(t *kv.Txn, session string) *model.Call {
	if call, exists := get[model.Call](t, callKeys+session); exists {
		return &call
	}
	return nil
}

// CallRevision returns the revision at which a call was read.
func CallRevision(t *kv.Txn, session string) uint64 { return uint64(t.Revision(callKeys + session)) }

// PutCall stores a call, or deletes it if call is nil.
func PutCall(t *kv.Txn, session string, call *model.Call) {
	if reindex(t, callIndexes(GetCall(t, session)), callIndexes(call)); call == nil {
		t.Delete(callKeys + session)
	} else {
		t.Put(callKeys+session, Encode(call))
	}
}

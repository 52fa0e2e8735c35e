package calls

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/model"
)

const (
	// MaxRecords is the most records of one call.
	MaxRecords = 4096
	// Of a user's open calls, the latest so many go along if the user is moved.
	maxFollowed = 32
)

// Merge returns a call with one more record, in whatever order its records come.
// A record whose number has been seen changes nothing (RFC 6733 §9.4).
func Merge(call model.Call, acr message.ACR, now model.Instant) (model.Call, *wire.Fault) {
	at, seen := slices.BinarySearch(call.Records, acr.Number)
	if seen {
		return call, nil
	} else if len(call.Records) >= MaxRecords && acr.Type != message.StopRecord || len(call.Records) > MaxRecords {
		return call, wire.NewFault(wire.ResourcesExceeded, "the call has too many records")
	}
	call.Records, call.Received = slices.Insert(slices.Clone(call.Records), at, acr.Number), cmp.Or(call.Received, now)
	if details := acr.Call; details != nil {
		call.CallID, call.From, call.To = cmp.Or(call.CallID, details.CallID), cmp.Or(call.From, details.From), cmp.Or(call.To, details.To)
	}
	switch when := cmp.Or(model.At(acr.Time), now); acr.Type {
	case message.EventRecord:
		call.Event, call.Start, call.Stop = call.Start == 0 || call.Event, cmp.Or(call.Start, when), cmp.Or(call.Stop, when)
	case message.StartRecord:
		call.Start = min(cmp.Or(call.Start, when), when)
	case message.InterimRecord:
		call.Interim = max(call.Interim, when)
	case message.StopRecord:
		call.Stop = max(call.Stop, when)
	}
	return call, nil
}

// Record stores an accounting record. user is nil for one that is not on this shard.
func Record(t *kv.Txn, session string, user *records.User, client model.Client, acr message.ACR, now model.Instant) *wire.Fault {
	call := cmp.Or(records.GetCall(t, session), &model.Call{Session: session, Client: client})
	merged, fault := Merge(*call, acr, now)
	if fault != nil || len(merged.Records) == len(call.Records) {
		return fault
	}
	if merged.User = cmp.Or(merged.User, acr.UserName); user != nil {
		merged.User = cmp.Or(merged.User, user.Name())
		follow(t, user.Name(), session, merged.Stop == 0)
	}
	records.PutCall(t, session, &merged)
	return nil
}

func follow(t *kv.Txn, name, session string, open bool) {
	old := records.GetState(t, name)
	if slices.Contains(old.OpenCalls, session) == open {
		return
	}
	state := old.Clone()
	if open {
		state.OpenCalls = append(state.OpenCalls[max(0, len(state.OpenCalls)+1-maxFollowed):], session)
	} else {
		state.OpenCalls = slices.DeleteFunc(state.OpenCalls, func(id string) bool { return id == session })
	}
	records.PutState(t, name, old, state)
}

// Forget deletes some of the calls whose retention has run out, and reports whether there may be more.
func Forget(ctx context.Context, db kv.DB, now model.Instant, retention time.Duration) (more bool, err error) {
	const atOnce = 2000
	var old []string
	for item := range db.All(records.CallOrderKeys, "") {
		received, session := records.CutOrdered(item.Key[len(records.CallOrderKeys):])
		if received.Add(retention) > now || len(old) == atOnce {
			break
		}
		old = append(old, session)
	}
	return len(old) == atOnce, db.UpdateEach(ctx, len(old), func(t *kv.Txn, i int) error {
		if call := records.GetCall(t, old[i]); call != nil {
			follow(t, call.User, call.Session, false)
			records.PutCall(t, call.Session, nil)
		}
		return nil
	})
}

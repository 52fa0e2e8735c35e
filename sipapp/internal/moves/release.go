package moves

import (
	"cmp"
	"context"
	"fmt"

	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/internal/shard"
	"github.com/diameter-slf/slf/sipapp/model"
)

func checkDestination(pool string, hosts []string) error {
	if len(hosts) == 0 || len(hosts) > model.MaxListLen || len(pool) > shard.MaxText {
		return raftstore.ErrInvalid.Errorf("give a pool, and 1 to %d hosts", model.MaxListLen)
	}
	for _, host := range hosts {
		if _, err := peering.ParseURI(host); err != nil {
			return raftstore.ErrInvalid.Errorf("%v", err)
		}
	}
	return nil
}

// Release lets go of the users that are still as they were packed, and from then
// on redirects their requests to the pool. One that has changed gets ErrRevision.
func (s Service) Release(ctx context.Context, parcels []model.Parcel, pool string, hosts []string) ([]model.Parcel, error) {
	if err := cmp.Or(checkDestination(pool, hosts), shard.CheckBatch(len(parcels))); err != nil {
		return nil, err
	}
	request, owesNotices := kv.NewRequest(ctx, s.DB, fmt.Sprintf("release to %q %q", pool, hosts), parcels), s.owesNotices()
	return kv.OnceEach(ctx, s.DB, request, len(parcels), func(t *kv.Txn, i int) (model.Parcel, error) {
		if err := s.passHolds(t); err != nil {
			return model.Parcel{}, err
		}
		parcel := parcels[i]
		refusal := release(t, parcel, records.Moved{Pool: pool, Hosts: hosts, At: now()}, owesNotices)
		parcel.MovedTo, parcel.Error = "", shard.FailureOf(refusal)
		if refusal == nil {
			parcel.MovedTo = pool
		}
		return parcel, nil
	})
}

func release(t *kv.Txn, parcel model.Parcel, to records.Moved, owesNotices bool) error {
	label, user := parseStamp(parcel.Stamp), records.GetUser(t, parcel.Name)
	if user == nil || user.State.Arrival != nil {
		moved := records.GetMoved(t, records.MovedUser(parcel.Name))
		if moved != nil && (moved.Pool == to.Pool || label.ticket != "" && moved.Ticket == label.ticket) {
			return nil
		}
		return raftstore.ErrNotFound.Errorf("the subscriber %s has been deleted, or moved elsewhere", parcel.Name)
	}
	b := gather(t, user, label.ticket != "" && owesNotices)
	if b.state() != label.state {
		return raftstore.ErrRevision.Errorf("%s has changed since it was packed", parcel.Name)
	}
	for _, call := range b.calls {
		records.PutCall(t, call.Session, nil)
	}
	to.Ticket, to.To, to.Ownership.Lineage = label.ticket, label.to, user.Lineage
	if label.to.Cluster != "" { // any other shard drops the number, and the notices
		to.Ownership.Number = user.State.Ownership + 1
		for _, notice := range b.own {
			notice.Status, notice.Due, notice.Detail = model.NoticeSuperseded, 0, "it has moved with its user to "+to.Pool
			records.PutNotice(t, notice.ID, &notice)
		}
	}
	forward(t, user, to)
	return nil
}

// forward replaces a user with the records of where it is.
func forward(t *kv.Txn, user *records.User, to records.Moved) {
	records.DeleteUser(t, user)
	records.PutTransit(t, user.Name(), nil)
	to.NonceFloor = user.LastNonce()
	for _, subject := range user.Subjects() {
		if subject == records.MovedUser(user.Name()) {
			records.PutMoved(t, subject, &to)
		} else {
			records.PutMoved(t, subject, &records.Moved{Pool: to.Pool, Hosts: to.Hosts, At: to.At})
		}
	}
}

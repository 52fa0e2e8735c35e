package moves

import (
	"cmp"
	"context"

	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/internal/shard"
	"github.com/diameter-slf/slf/sipapp/model"
)

// Rule carries out each ruling whose claim has not changed, and says which those were.
func (s Service) Rule(ctx context.Context, rulings []model.Ruling) ([]bool, error) {
	if err := shard.CheckBatch(len(rulings)); err != nil {
		return nil, err
	}
	for _, ruling := range rulings {
		if err := checkRuling(ruling); err != nil {
			return nil, err
		}
	}
	return kv.OnceEach(ctx, s.DB, nil, len(rulings), func(t *kv.Txn, i int) (bool, error) {
		return s.rule(t, rulings[i]), nil
	})
}

func checkRuling(r model.Ruling) error {
	switch r.Action {
	case model.Confirm, model.Raise, model.Discard, model.Doubt, model.Forget, model.Close:
		return nil
	case model.Yield:
		if r.To == nil || len(r.To.API) > model.MaxListLen || len(r.To.Cluster+r.To.Ticket) > shard.MaxText {
			return raftstore.ErrInvalid.Errorf("to yield %.100q, say to which shard", r.Name)
		}
		return checkDestination(r.To.Pool, r.To.Hosts)
	default:
		return raftstore.ErrInvalid.Errorf("%.40q is no action", string(r.Action))
	}
}

func (s Service) rule(t *kv.Txn, r model.Ruling) (applied bool) {
	claim, user := claimOf(t, r.Name)
	switch {
	case claim.Version != r.Version:
		return false
	case r.Action == model.Confirm && claim.HasCopy():
		shard.Settle(t, user)
	case r.Action == model.Discard && claim.HasCopy():
		discard(t, user)
	case r.Action == model.Doubt && claim.HasCopy():
		transit := records.TransitOf(t, user)
		transit.Doubted, transit.Since = true, cmp.Or(transit.Since, now())
		records.PutTransit(t, r.Name, &transit)
	case r.Action == model.Raise && claim.Owns():
		state := user.State
		state.Ownership = max(state.Ownership, r.Number) + 1
		records.PutState(t, r.Name, user.State, state)
	case r.Action == model.Yield && user != nil && isLater(r.To.Ownership, user.Ownership()):
		to := records.Neighbour{Cluster: r.To.Cluster, API: r.To.API}
		forward(t, user, records.Moved{Pool: r.To.Pool, Hosts: r.To.Hosts, At: now(), To: to, Ticket: r.To.Ticket, Ownership: r.To.Ownership})
	case r.Action == model.Forget && claim.Forwarding != nil:
		if user == nil {
			s.Bury(t, r.Name, records.Grave{Ownership: claim.Forwarding.Ownership, NonceFloor: shard.SpentNonces(t, r.Name)})
		}
		records.PutMoved(t, records.MovedUser(r.Name), nil)
	case r.Action == model.Close && !claim.HasCopy():
		records.PutTransit(t, r.Name, nil)
	default:
		return false
	}
	return true
}

func isLater(a, b model.Ownership) bool { return a.Lineage == b.Lineage && a.Number > b.Number }

func discard(t *kv.Txn, user *records.User) {
	records.DeleteUser(t, user)
	records.PutTransit(t, user.Name(), nil)
	for _, session := range user.State.OpenCalls {
		records.PutCall(t, session, nil)
	}
}

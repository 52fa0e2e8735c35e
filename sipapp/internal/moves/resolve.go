package moves

import (
	"context"

	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/model"
)

// Resolve comes before a change to these users. It settles the copies that have been
// released, and forgets the forwarding of those that have been deleted elsewhere.
func (s Service) Resolve(ctx context.Context, names []string) error {
	inquiries, err := s.inquire(ctx, names)
	if err != nil {
		return err
	}
	var rulings []model.Ruling
	for _, q := range inquiries {
		if q.fate == Released {
			rulings = append(rulings, rulingOn(q.claim, model.Confirm))
		}
	}
	forgotten, err := s.deletedElsewhere(ctx, names)
	if err != nil {
		return err
	}
	_, err = s.Rule(ctx, append(rulings, forgotten...))
	return err
}

// A user is followed over so many shards.
const maxHops = 8

// trail is a user that has left this shard, and the latest that is known of where it went.
type trail struct {
	here   model.Claim
	latest *model.Forwarding
}

func (s Service) deletedElsewhere(ctx context.Context, names []string) (rulings []model.Ruling, err error) {
	var trails []trail
	for _, name := range names {
		if s.DB.Get(records.MovedKeys+records.MovedUser(name)).Revision == 0 {
			continue
		}
		claims, err := s.Claims(model.ClaimQuery{Names: []string{name}})
		if err != nil {
			return nil, err
		}
		if here := claims.Items[0]; here.Holding == nil && here.Forwarding != nil {
			trails = append(trails, trail{here, here.Forwarding})
		}
	}
	for range maxHops {
		byShard := map[string][]trail{}
		for _, tr := range trails {
			byShard[tr.latest.Cluster] = append(byShard[tr.latest.Cluster], tr)
		}
		trails = nil
		for _, some := range byShard {
			ended, further := s.follow(ctx, some)
			rulings, trails = append(rulings, ended...), append(trails, further...)
		}
	}
	return rulings, nil
}

// follow asks the one shard that the trails lead to.
func (s Service) follow(ctx context.Context, trails []trail) (ended []model.Ruling, further []trail) {
	var names []string
	for _, tr := range trails {
		names = append(names, tr.here.Name)
	}
	next := trails[0].latest
	for answer := range s.ask(ctx, records.Neighbour{Cluster: next.Cluster, API: next.API}, names) {
		for i, there := range answer.claims {
			tr := trails[i]
			switch {
			case there.Holding != nil:
			case there.Forwarding != nil && there.Forwarding.Number > tr.latest.Number:
				further = append(further, trail{tr.here, there.Forwarding})
			case there.Deleted != nil && there.Deleted.Number >= tr.latest.Number:
				ended = append(ended, rulingOn(tr.here, model.Forget))
			}
		}
		break // a node that is behind can only keep a forwarding
	}
	return ended, further
}

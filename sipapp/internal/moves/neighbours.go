package moves

import (
	"context"
	"iter"
	"slices"
	"time"

	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/model"
)

// Neighbour is sipapp.Neighbour.
type Neighbour interface {
	Claims(context.Context, model.ClaimQuery) (model.Claims, error)
	Rule(context.Context, []model.Ruling) ([]bool, error)
}

const neighbourPatience = time.Second

// Fate is what has become of a copy, as its old shard tells. A higher one outweighs a lower.
type Fate int

// The fates.
const (
	// Unknown is also that of a copy whose old shard cannot be asked.
	Unknown Fate = iota
	// Kept may yet be released.
	Kept
	// Void never will be.
	Void
	// Released is the user.
	Released
)

func fateOf(staged *model.Holding, source model.Claim) Fate {
	forwarding := source.Forwarding
	switch {
	case forwarding != nil && forwarding.Ticket == staged.Ticket:
		return Released
	case source.Owns() && source.Holding.Lineage == staged.Lineage && source.Holding.Number < staged.Number:
		return Kept
	case source.Owns(), source.Deleted != nil && source.Deleted.Number+1 >= staged.Number:
		return Void
	case forwarding != nil && forwarding.Number >= staged.Number:
		return Void
	case forwarding != nil && forwarding.Ticket != "" && forwarding.Cluster == "":
		return Void // it has gone to a shard that keeps no numbers
	default:
		return Unknown
	}
}

// testimony is the answer of one of a neighbour's nodes.
type testimony struct {
	node   Neighbour
	claims []model.Claim
}

// ask yields the answers as they come. It asks every voter, since the one that has
// redirected a request may be ahead of the others.
func (s Service) ask(ctx context.Context, neighbour records.Neighbour, names []string) iter.Seq[testimony] {
	return func(yield func(testimony) bool) {
		if s.Dial == nil {
			return
		}
		ctx, cancel := context.WithTimeout(raftstore.WithRetryKey(ctx, ""), neighbourPatience)
		defer cancel()
		answers := make(chan testimony, len(neighbour.API))
		for _, address := range neighbour.API {
			go func() { answers <- s.askNode(ctx, address, neighbour.Cluster, names) }()
		}
		for range neighbour.API {
			answer := <-answers
			if answer.node != nil && !yield(answer) {
				return
			}
		}
	}
}

func (s Service) askNode(ctx context.Context, address, cluster string, names []string) testimony {
	var claims model.Claims
	node, err := s.Dial(address)
	if err == nil {
		claims, err = node.Claims(ctx, model.ClaimQuery{Names: names})
	}
	if err != nil || claims.Cluster != cluster || len(claims.Items) != len(names) {
		s.Log.Debug("another shard's node gave no answer", "address", address, "cluster", cluster, "answered_as", claims.Cluster, "error", err)
		return testimony{}
	}
	return testimony{node, claims.Items}
}

// inquiry is a copy here, and what its old shard says.
type inquiry struct {
	claim   model.Claim
	transit records.Transit

	fate   Fate
	node   Neighbour
	source model.Claim
}

// inquire passes over the names that are no copies here.
func (s Service) inquire(ctx context.Context, names []string) ([]*inquiry, error) {
	var all []*inquiry
	bySource := map[string][]*inquiry{}
	for _, name := range names {
		q, err := kv.View(s.DB, func(t *kv.Txn) (*inquiry, error) {
			if records.GetState(t, name).Arrival == nil {
				return nil, nil
			}
			claim, user := claimOf(t, name)
			return &inquiry{claim: claim, transit: records.TransitOf(t, user)}, nil
		})
		if err != nil {
			return nil, err
		}
		if q == nil {
			continue
		}
		all = append(all, q)
		// A copy that a restore has brought back may have been settled, and have moved on.
		if q.transit.Ticket != "" && q.transit.Incarnation == s.DB.Store.Incarnation() {
			bySource[q.transit.From.Cluster] = append(bySource[q.transit.From.Cluster], q)
		}
	}
	for _, some := range bySource {
		s.hear(ctx, some)
	}
	return all, nil
}

// hear asks about copies of one old shard.
func (s Service) hear(ctx context.Context, inquiries []*inquiry) {
	var names []string
	for _, q := range inquiries {
		names = append(names, q.claim.Name)
	}
	for answer := range s.ask(ctx, inquiries[0].transit.From, names) {
		for i, q := range inquiries {
			if fate := fateOf(q.claim.Holding, answer.claims[i]); fate > q.fate {
				q.fate, q.node, q.source = fate, answer.node, answer.claims[i]
			}
		}
		if !slices.ContainsFunc(inquiries, func(q *inquiry) bool { return q.fate != Released }) {
			return
		}
	}
}

// FateOf asks about a user's copy. The fate is Unknown unless that is still the one with this ticket.
func (s Service) FateOf(ctx context.Context, name, ticket string) (Fate, error) {
	inquiries, err := s.inquire(ctx, []string{name})
	if err != nil || len(inquiries) == 0 || inquiries[0].transit.Ticket != ticket {
		return Unknown, err
	}
	return inquiries[0].fate, nil
}

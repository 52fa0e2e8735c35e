package shards

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp"
	"github.com/diameter-slf/slf/sipapp/model"
)

// The calls here take a shard of the first release too, which has no claims but tells
// of its copies and forwarding records in its summaries.

// testimony is a shard's claims.
type testimony struct {
	model.Claims
	old bool
}

// A claim has a user's AORs, and for an export its profiles too.
const claimsAtOnce, provisionedAtOnce = model.MaxBatch, 100

// hasNoRoute is for calls that otherwise never fail with ErrNotFound.
func hasNoRoute(err error) bool { return errors.Is(err, raftstore.ErrNotFound) }

func (s Shard) explain(err error) error {
	if err == nil || s.Name == "" {
		return err
	}
	return fmt.Errorf("shard %s: %w", s.Name, err)
}

func (s Shard) claimsOn(ctx context.Context, names []string, provisioned bool) (all testimony, err error) {
	for some := range slices.Chunk(names, claimsAtOnce) {
		part := testimony{}
		part.Claims, err = s.Claims(ctx, model.ClaimQuery{Names: some, Provisioned: provisioned})
		if hasNoRoute(err) {
			part, err = s.oldClaimsOn(ctx, some, provisioned)
		}
		if err == nil && len(part.Items) != len(some) {
			err = errors.New("the reply does not match the request")
		}
		if err != nil {
			return all, s.explain(err)
		}
		part.Items, part.Held = append(all.Items, part.Items...), all.Held || part.Held
		all = part
	}
	return all, nil
}

func (s Shard) oldClaimsOn(ctx context.Context, names []string, provisioned bool) (testimony, error) {
	summaries, err := s.FindSubscribers(ctx, names)
	if err != nil {
		return testimony{}, err
	}
	return s.oldClaims(ctx, summaries, provisioned)
}

func (s Shard) oldClaims(ctx context.Context, summaries []model.Summary, provisioned bool) (testimony, error) {
	info, err := s.Describe(ctx)
	if err != nil {
		return testimony{}, err
	}
	claims := model.Claims{Cluster: info.Cluster}
	for _, summary := range summaries {
		claim := model.Claim{Name: summary.Name}
		switch {
		case !summary.Absent:
			claim.Holding, claim.Version = &model.Holding{AORs: summary.AORs}, fmt.Sprint("held ", summary.Arriving)
		case summary.MovedTo != "":
			claim.Forwarding, claim.Version = &model.Forwarding{Pool: summary.MovedTo}, "moved to "+summary.MovedTo
		}
		if summary.Arriving || provisioned && !summary.Absent {
			detail, err := s.Subscriber(ctx, summary.Name)
			if err != nil {
				return testimony{}, raftstore.ErrUnavailable.Errorf("%s changed while it was read: %v", summary.Name, err)
			}
			claim.Holding.Arrival, claim.Holding.Subscriber = detail.State.Arrival, &detail.Subscriber
		}
		claims.Items = append(claims.Items, claim)
	}
	return testimony{claims, true}, nil
}

func (s Shard) pageOfClaims(ctx context.Context, q sipapp.ClaimPageQuery) (testimony, error) {
	claims, err := s.ListClaims(ctx, q)
	if !hasNoRoute(err) {
		return testimony{Claims: claims}, s.explain(err)
	}
	if q.OnlyOpen {
		return testimony{old: true}, nil
	}
	page, err := s.Subscribers(ctx, q.PageQuery)
	if err != nil {
		return testimony{}, s.explain(err)
	}
	old, err := s.oldClaims(ctx, page.Items, q.Provisioned)
	old.Next = page.Next
	return old, s.explain(err)
}

// holdersOf returns who has each AOR on the shard, or nothing if it cannot tell.
func (s Shard) holdersOf(ctx context.Context, aors []string) (holders []string, err error) {
	for some := range slices.Chunk(aors, claimsAtOnce) {
		claims, err := s.Claims(ctx, model.ClaimQuery{AORs: some})
		if hasNoRoute(err) {
			return nil, nil
		}
		if err != nil {
			return nil, s.explain(err)
		}
		holders = append(holders, claims.Holders...)
	}
	return holders, nil
}

func (s Shard) rule(ctx context.Context, rulings []model.Ruling) (applied []bool, err error) {
	const atOnce = 250 // of the longest rulings, a body holds this many
	for some := range slices.Chunk(rulings, atOnce) {
		part, err := s.Rule(ctx, some)
		if hasNoRoute(err) {
			part, err = oldRule(ctx, s.Client, some)
		}
		if err == nil && len(part) != len(some) {
			err = errors.New("the reply does not match the request")
		}
		if err != nil {
			return nil, s.explain(err)
		}
		applied = append(applied, part...)
	}
	return applied, nil
}

func oldRule(ctx context.Context, client *api.Client, rulings []model.Ruling) ([]bool, error) {
	applied, names := make([]bool, len(rulings)), map[model.Action][]string{}
	for i, ruling := range rulings {
		applied[i] = ruling.Action == model.Confirm || ruling.Action == model.Discard
		names[ruling.Action] = append(names[ruling.Action], ruling.Name)
	}
	return applied, errors.Join(client.Settle(ctx, names[model.Confirm], false), client.Settle(ctx, names[model.Discard], true))
}

package moves

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/shard"
	"github.com/diameter-slf/slf/sipapp/model"
)

func rulingOn(claim model.Claim, action model.Action) model.Ruling {
	return model.Ruling{Name: claim.Name, Version: claim.Version, Action: action}
}

// Settle makes staged copies this shard's own, or with discard deletes them. It
// passes over names that are no such copies. It takes the caller's word only where
// the old shard cannot be asked, and never for a deletion.
func (s Service) Settle(ctx context.Context, names []string, discard bool) error {
	if err := shard.CheckBatch(len(names)); err != nil {
		return err
	}
	request := kv.NewRequest(ctx, s.DB, fmt.Sprint("settle ", discard), names)
	_, err := kv.OnceInAll(ctx, s.DB, request, func() (struct{}, error) { return struct{}{}, s.settle(ctx, names, discard) })
	return err
}

func (s Service) settle(ctx context.Context, names []string, discard bool) error {
	inquiries, err := s.inquire(ctx, names)
	if err != nil {
		return err
	}
	var rulings []model.Ruling
	for _, q := range inquiries {
		action, err := q.settlement(discard)
		if err != nil {
			return err
		}
		rulings = append(rulings, rulingOn(q.claim, action))
	}
	for _, q := range inquiries {
		if q.fate == Kept {
			if err := q.preventRelease(ctx); err != nil {
				return err
			}
		}
	}
	_, err = s.Rule(ctx, rulings)
	return err
}

func (q *inquiry) settlement(discard bool) (model.Action, error) {
	switch {
	case !discard && (q.fate == Kept || q.fate == Void):
		return "", raftstore.ErrConflict.Errorf("nothing was settled: the old shard has not released this copy of %s", q.claim.Name)
	case !discard:
		return model.Confirm, nil
	case q.fate == Released:
		return "", raftstore.ErrConflict.Errorf("nothing was deleted: the old shard has released %s, so this is its only copy; settle it", q.claim.Name)
	case q.fate == Unknown:
		return model.Doubt, nil
	default:
		return model.Discard, nil
	}
}

// preventRelease keeps a mover that is only slow from releasing a copy that is gone.
func (q *inquiry) preventRelease(ctx context.Context) error {
	applied, err := q.node.Rule(raftstore.WithRetryKey(ctx, ""), []model.Ruling{rulingOn(q.source, model.Raise)})
	if err == nil && !slices.Contains(applied, true) {
		err = errors.New("it is moving just now")
	}
	if err != nil {
		return raftstore.ErrUnavailable.Errorf("nothing was deleted: the old shard may yet release %s: %v", q.claim.Name, err)
	}
	return nil
}

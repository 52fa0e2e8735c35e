package provision

import (
	"cmp"
	"context"

	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/model"
)

// SetFilterSet creates or replaces one. With push, the S-CSCFs of its users are then told in the background.
func (s Service) SetFilterSet(ctx context.Context, set model.FilterSet, push bool) (model.Effect, error) {
	set, err := set.Normalize()
	if err != nil {
		return "", raftstore.ErrInvalid.Errorf("%v", err)
	}
	if err := s.RequireLevel2(ctx, "a filter set"); err != nil {
		return "", err
	}
	return kv.Once(ctx, s.DB, kv.NewRequest(ctx, s.DB, "set filter set", set), func(t *kv.Txn) (model.Effect, error) {
		old := records.GetFilterSet(t, set.Name)
		switch {
		case old == set.XML:
			return model.Unchanged, nil
		case old == "" && len(t.Scan(records.FilterSetKeys, model.MaxFilterSets)) == model.MaxFilterSets:
			return "", raftstore.ErrRefused.Errorf("a shard has at most %d filter sets", model.MaxFilterSets)
		}
		records.PutFilterSet(t, set.Name, set.XML)
		if old == "" {
			return model.Created, nil
		}
		if push {
			t.Put(records.PushKeys+set.Name, nil)
		}
		return model.Updated, nil
	})
}

// DeleteFilterSet refuses one that a subscriber names.
func (s Service) DeleteFilterSet(ctx context.Context, name string) error {
	xml, err := kv.Once(ctx, s.DB, kv.NewRequest(ctx, s.DB, "delete filter set", name), func(t *kv.Txn) (string, error) {
		xml := records.GetFilterSet(t, name)
		if xml == "" {
			return "", raftstore.ErrNotFound.Errorf("there is no filter set %.80q", name)
		}
		records.PutFilterSet(t, name, "")
		return xml, s.checkUnused(name)
	})
	if err != nil {
		return err
	}
	// A transaction cannot depend on a scan, so a user may have come just before the delete. None can now.
	inUse := s.checkUnused(name)
	if inUse == nil {
		return nil
	}
	err = s.DB.Update(raftstore.WithRetryKey(context.WithoutCancel(ctx), ""), func(t *kv.Txn) error {
		records.PutFilterSet(t, name, cmp.Or(records.GetFilterSet(t, name), xml))
		return nil
	})
	return cmp.Or(err, inUse)
}

func (s Service) checkUnused(set string) error {
	users := s.DB.Names([]string{records.UsersOfFilterSet(set)}, "", 1)
	if len(users) > 0 {
		return raftstore.ErrConflict.Errorf("the filter set %s is in use, by %s for one", set, users[0])
	}
	return nil
}

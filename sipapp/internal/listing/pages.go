package listing

import (
	"cmp"
	"encoding/base64"

	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/model"
)

const (
	// MaxPage is the most items on one page.
	MaxPage     = 10_000
	defaultPage = 1000
)

// PageQuery is sipapp.PageQuery.
type PageQuery struct {
	After  string
	Limit  int
	Search string
}

func (s Service) checkQuery(q PageQuery) (after string, limit int, err error) {
	decoded, err := base64.RawURLEncoding.DecodeString(q.After)
	if err != nil || q.Limit < 0 || q.Limit > MaxPage {
		return "", 0, raftstore.ErrInvalid.Errorf("a page has 1 to %d items, and starts after a cursor that another gave", MaxPage)
	}
	return string(decoded), cmp.Or(q.Limit, defaultPage), s.DB.Store.CheckCurrent()
}

func cursor(key string) string { return base64.RawURLEncoding.EncodeToString([]byte(key)) }

// pageOf lists the keys with a prefix, each as what get makes of the rest of its key, unless that is nil.
func pageOf[T any](s Service, prefix string, q PageQuery, get func(t *kv.Txn, name string) *T) (model.Page[T], error) {
	page := model.Page[T]{Items: []T{}}
	after, limit, err := s.checkQuery(q)
	if err != nil {
		return page, err
	}
	items := s.DB.Scan(prefix, prefix+after, limit+1)
	if len(items) > limit {
		items, page.Next = items[:limit], cursor(items[limit-1].Key[len(prefix):])
	}
	for _, item := range items {
		value, err := kv.View(s.DB, func(t *kv.Txn) (*T, error) { return get(t, item.Key[len(prefix):]), nil })
		if err != nil {
			return page, err
		}
		if value != nil {
			page.Items = append(page.Items, *value)
		}
	}
	return page, nil
}

// Claimed returns a page of the names that the shard has or forwards, or only those
// with an open move. A user that the shard once had is on it, wherever it moves meanwhile.
func (s Service) Claimed(q PageQuery, onlyOpen bool) (names []string, next string, err error) {
	after, limit, err := s.checkQuery(q)
	if err != nil {
		return nil, "", err
	}
	prefixes := []string{records.AccountKeys, records.MovedKeys + records.MovedUser("")}
	if onlyOpen {
		prefixes = []string{records.TransitKeys}
	}
	names = s.DB.Names(prefixes, after, limit+1)
	if len(names) > limit {
		return names[:limit], cursor(names[limit-1]), nil
	}
	return names, "", nil
}

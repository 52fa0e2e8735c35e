package sipapp

import (
	"cmp"
	"encoding/base64"
	"iter"
	"strings"

	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/digest"
	"github.com/diameter-slf/slf/sipapp/internal/groups"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/model"
)

const (
	// MaxPage is the most items on one page.
	MaxPage     = 10_000
	defaultPage = 1000
	// maxNoticesShown is how many of a subscriber's latest notices its detail has.
	maxNoticesShown = 10
)

// PageQuery selects a page. After is the Next of the page before.
type PageQuery struct {
	After string
	Limit int
}

// read is for the API, which never gives old answers.
func (s *Server) read() (*kv.Txn, error) {
	if err := s.db.Store.CheckCurrent(); err != nil {
		return nil, err
	}
	return s.db.Begin()
}

func (s *Server) checkQuery(q PageQuery) (after string, limit int, err error) {
	decoded, err := base64.RawURLEncoding.DecodeString(q.After)
	if err != nil || q.Limit < 0 || q.Limit > MaxPage {
		return "", 0, raftstore.ErrInvalid.Errorf("a page has 1 to %d items, and starts after a cursor that another gave", MaxPage)
	}
	return string(decoded), cmp.Or(q.Limit, defaultPage), s.db.Store.CheckCurrent()
}

func cursor(key string) string { return base64.RawURLEncoding.EncodeToString([]byte(key)) }

// pageOf lists the keys with a prefix, each as what get makes of the rest of its key, unless that is nil.
func pageOf[T any](s *Server, prefix string, q PageQuery, get func(t *kv.Txn, name string) *T) (model.Page[T], error) {
	page := model.Page[T]{Items: []T{}}
	after, limit, err := s.checkQuery(q)
	if err != nil {
		return page, err
	}
	items := s.db.Scan(prefix, prefix+after, limit+1)
	if len(items) > limit {
		items, page.Next = items[:limit], cursor(items[limit-1].Key[len(prefix):])
	}
	for _, item := range items {
		t, err := s.read()
		if err != nil {
			return page, err
		}
		if value := get(t, item.Key[len(prefix):]); value != nil {
			page.Items = append(page.Items, *value)
		}
	}
	return page, nil
}

// Pages yields the items of every page, and then the error that ended them, if any.
func Pages[T any](list func(PageQuery) (model.Page[T], error)) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for q := (PageQuery{Limit: 100}); ; {
			page, err := list(q)
			if err != nil {
				yield(*new(T), err)
				return
			}
			for _, item := range page.Items {
				if !yield(item, nil) {
					return
				}
			}
			if q.After = page.Next; page.Next == "" {
				return
			}
		}
	}
}

// Subscriber returns all that is known of one, but for its H(A1).
func (s *Server) Subscriber(name string) (model.Detail, error) {
	t, err := s.read()
	if err != nil {
		return model.Detail{}, err
	}
	user, err := getOwn(t, name)
	if err != nil {
		return model.Detail{}, err
	}
	detail := model.Detail{Subscriber: user.Subscriber, Revision: uint64(t.Revision(records.AccountKeys + name)), State: user.State, Credentials: []digest.Algorithm{}}
	detail.Profiles = records.GetProfiles(t, user.Account)
	for _, algorithm := range digest.Hashes() {
		if user.HA1.Of(algorithm) != nil {
			detail.Credentials = append(detail.Credentials, algorithm)
		}
	}
	notices, err := s.Notices(name, PageQuery{Limit: maxNoticesShown})
	detail.Notices = notices.Items
	return detail, err
}

// Identities returns all of the user that has this identity, as user:NAME or as an AOR.
func (s *Server) Identities(text string) []string {
	t, readErr := s.db.Begin()
	forms, err := formsOf(text)
	if readErr != nil || err != nil {
		return nil
	}
	name, isUser := strings.CutPrefix(forms[0], identity.User)
	if !isUser {
		_, name = ownerOf(t, forms)
	}
	if user := records.GetUser(t, name); user != nil {
		return append([]string{identity.User + name}, user.Subscriber.AORs...)
	}
	return nil
}

func summarize(t *kv.Txn, name string) *model.Summary {
	user := records.GetUser(t, name)
	if user == nil {
		return nil
	}
	summary := &model.Summary{Name: name, AORs: user.Subscriber.AORs, Barred: user.Subscriber.Barred, Registered: user.State.Registered, Arriving: user.State.Arrival != nil}
	if user.State.Server != nil {
		summary.Server = user.State.Server.URI
	}
	return summary
}

// Subscribers lists them by name.
func (s *Server) Subscribers(q PageQuery) (model.Page[model.Summary], error) {
	return pageOf(s, records.AccountKeys, q, summarize)
}

// Provisioned lists what has been provisioned for each subscriber, for an export.
func (s *Server) Provisioned(q PageQuery) (model.Page[model.Subscriber], error) {
	return pageOf(s, records.AccountKeys, q, func(t *kv.Txn, name string) *model.Subscriber {
		user := records.GetUser(t, name)
		if user == nil || user.State.Arrival != nil {
			return nil
		}
		user.Subscriber.Profiles = records.GetProfiles(t, user.Account)
		return &user.Subscriber
	})
}

// Find returns a summary for each name, whether or not it is here.
func (s *Server) Find(names []string) ([]model.Summary, error) {
	t, err := s.read()
	if err = cmp.Or(err, checkBatch(len(names))); err != nil {
		return nil, err
	}
	found := make([]model.Summary, len(names))
	for i, name := range names {
		if found[i] = *cmp.Or(summarize(t, name), &model.Summary{Name: name, Absent: true}); found[i].Absent {
			found[i].MovedTo = cmp.Or(records.GetMoved(t, records.MovedUser(name)), &records.Moved{}).Pool
		}
	}
	return found, nil
}

// Notices lists a user's notices, or all if user is empty, the newest first.
func (s *Server) Notices(user string, q PageQuery) (model.Page[model.Notice], error) {
	if user == "" {
		return pageOf(s, records.NoticeKeys, q, records.GetNotice)
	}
	return pageOf(s, records.NoticesOf(user), q, records.GetNotice)
}

// Notice returns one notice.
func (s *Server) Notice(id string) (model.Notice, error) {
	t, err := s.read()
	if err != nil {
		return model.Notice{}, err
	} else if notice := records.GetNotice(t, id); notice != nil {
		return *notice, nil
	}
	return model.Notice{}, raftstore.ErrNotFound.Errorf("there is no notice %.40q", id)
}

// Sessions lists the Diameter user sessions by id.
func (s *Server) Sessions(q PageQuery) (model.Page[model.SessionSummary], error) {
	return pageOf(s, records.SessionKeys, q, func(t *kv.Txn, id string) *model.SessionSummary {
		user := records.SessionOwner(t, id)
		if state := records.GetState(t, user); state.Session(id) != nil {
			return &model.SessionSummary{Session: *state.Session(id), User: user}
		}
		return nil
	})
}

// Groups lists the session groups by id.
func (s *Server) Groups(q PageQuery) (model.Page[model.Group], error) {
	after, limit, err := s.checkQuery(q)
	if err != nil {
		return model.Page[model.Group]{}, err
	}
	page := groups.List(s.db, after, limit)
	page.Next = cursor(page.Next)
	return page, nil
}

// Calls lists all calls, or only those that have not stopped, the oldest first.
func (s *Server) Calls(onlyOpen bool, q PageQuery) (model.Page[model.Call], error) {
	prefix := records.CallOrderKeys
	if onlyOpen {
		prefix = records.OpenCallKeys
	}
	return pageOf(s, prefix, q, func(t *kv.Txn, place string) *model.Call {
		_, session := records.CutOrdered(place)
		return records.GetCall(t, session)
	})
}

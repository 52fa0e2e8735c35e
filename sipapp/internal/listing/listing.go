// Package listing reads a shard's data for the API.
package listing

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/internal/groups"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/internal/shard"
	"github.com/diameter-slf/slf/sipapp/model"
)

// maxNoticesShown is how many of a subscriber's latest notices its detail has.
const maxNoticesShown = 10

// Service never gives old answers.
type Service struct{ *shard.Shard }

// Subscriber returns all that is known of one, but for its H(A1).
func (s Service) Subscriber(name string) (model.Detail, error) {
	detail, err := kv.View(s.DB, func(t *kv.Txn) (model.Detail, error) { return detailOf(t, name) })
	if err != nil {
		return model.Detail{}, err
	}
	notices, err := s.Notices(name, PageQuery{Limit: maxNoticesShown})
	detail.Notices = notices.Items
	return detail, err
}

func detailOf(t *kv.Txn, name string) (model.Detail, error) {
	user, err := shard.Held(t, name)
	if err != nil {
		return model.Detail{}, err
	}
	detail := model.Detail{
		Subscriber: user.Subscriber, Revision: uint64(t.Revision(records.AccountKeys + name)),
		State: user.State, Credentials: user.Algorithms(),
	}
	detail.Profiles = records.GetProfiles(t, user.Account)
	if sim := user.SIM; sim != nil {
		detail.SIM = &model.SIMDetail{
			AMF: fmt.Sprintf("%04x", sim.AMF), SQN: model.SQN(fmt.Sprintf("%012x", user.State.Sequence.Number)),
			EncryptedWith: string(sim.Secret),
		}
	}
	return detail, nil
}

// FilterSets lists them by name.
func (s Service) FilterSets() ([]model.FilterSet, error) {
	if err := s.DB.Store.CheckCurrent(); err != nil {
		return nil, err
	}
	sets := []model.FilterSet{}
	for item := range s.DB.All(records.FilterSetKeys, "") {
		sets = append(sets, model.FilterSet{Name: item.Key[len(records.FilterSetKeys):], XML: string(item.Value)})
	}
	return sets, nil
}

// Identities returns all of the user that has this identity, as user:NAME or as an AOR.
func (s Service) Identities(text string) (identities []string) {
	forms, err := records.FormsOf(text)
	if err != nil {
		return nil
	}
	_ = s.DB.Lookup(context.Background(), func(t *kv.Txn) error { // a node that cannot tell knows of none
		name, isUser := strings.CutPrefix(forms[0], identity.User)
		if !isUser {
			_, name = records.OwnerOfAny(t, forms)
		}
		if user := records.GetUser(t, name); user != nil {
			identities = append([]string{identity.User + name}, user.Subscriber.AORs...)
		}
		return nil
	})
	return identities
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
func (s Service) Subscribers(q PageQuery) (model.Page[model.Summary], error) {
	if q.Search != "" {
		return s.search(q)
	}
	return pageOf(s, records.AccountKeys, q, summarize)
}

// Provisioned lists what has been provisioned for each subscriber, for an export.
func (s Service) Provisioned(q PageQuery) (model.Page[model.Subscriber], error) {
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
func (s Service) Find(names []string) ([]model.Summary, error) {
	if err := shard.CheckBatch(len(names)); err != nil {
		return nil, err
	}
	found := make([]model.Summary, len(names))
	for i, name := range names {
		summary, err := kv.View(s.DB, func(t *kv.Txn) (*model.Summary, error) {
			return cmp.Or(summarize(t, name), absence(t, name)), nil
		})
		if err != nil {
			return nil, err
		}
		found[i] = *summary
	}
	return found, nil
}

func absence(t *kv.Txn, name string) *model.Summary {
	summary := &model.Summary{Name: name, Absent: true}
	if moved := records.GetMoved(t, records.MovedUser(name)); moved != nil {
		summary.MovedTo = moved.Pool
	}
	return summary
}

// Notices lists a user's notices, or all if user is empty, the newest first.
func (s Service) Notices(user string, q PageQuery) (model.Page[model.Notice], error) {
	if user == "" {
		return pageOf(s, records.NoticeKeys, q, records.GetNotice)
	}
	return pageOf(s, records.NoticesOf(user), q, records.GetNotice)
}

// Notice returns one notice.
func (s Service) Notice(id string) (model.Notice, error) {
	return kv.View(s.DB, func(t *kv.Txn) (model.Notice, error) {
		notice := records.GetNotice(t, id)
		if notice == nil {
			return model.Notice{}, raftstore.ErrNotFound.Errorf("there is no notice %.40q", id)
		}
		return *notice, nil
	})
}

// Sessions lists the Diameter user sessions by id.
func (s Service) Sessions(q PageQuery) (model.Page[model.SessionSummary], error) {
	return pageOf(s, records.SessionKeys, q, func(t *kv.Txn, id string) *model.SessionSummary {
		user := records.SessionOwner(t, id)
		if state := records.GetState(t, user); state.Session(id) != nil {
			return &model.SessionSummary{Session: *state.Session(id), User: user}
		}
		return nil
	})
}

// Groups lists the session groups by id.
func (s Service) Groups(q PageQuery) (model.Page[model.Group], error) {
	after, limit, err := s.checkQuery(q)
	if err != nil {
		return model.Page[model.Group]{}, err
	}
	page := groups.List(s.DB, after, limit)
	page.Next = cursor(page.Next)
	return page, nil
}

// Calls lists all calls, or only those that have not stopped, the oldest first.
func (s Service) Calls(onlyOpen bool, q PageQuery) (model.Page[model.Call], error) {
	prefix := records.CallOrderKeys
	if onlyOpen {
		prefix = records.OpenCallKeys
	}
	return pageOf(s, prefix, q, func(t *kv.Txn, place string) *model.Call {
		_, session := records.CutOrdered(place)
		return records.GetCall(t, session)
	})
}

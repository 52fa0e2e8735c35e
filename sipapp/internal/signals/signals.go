// Package signals has sessions, groups of them, and calls ended or re-authorized.
package signals

import (
	"context"
	"fmt"
	"time"

	"github.com/diameter-slf/slf/sipapp/internal/shard"

	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/internal/groups"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/model"
)

// Service sends a shard's clients the requests that an operator asks for.
type Service struct{ *shard.Shard }

func checkCommand(command model.Command) error {
	if command != model.ASR && command != model.RAR {
		return raftstore.ErrInvalid.Errorf("the command %.10q is neither ASR nor RAR", string(command))
	}
	return nil
}

// SignalSession ends a session with ASR, or has it re-authorized with RAR.
func (s Service) SignalSession(ctx context.Context, id string, command model.Command) (notices []model.Notice, err error) {
	if err := checkCommand(command); err != nil {
		return nil, err
	}
	request := kv.NewRequest(ctx, s.DB, "signal session", []string{id, string(command)})
	return kv.Once(ctx, s.DB, request, func(t *kv.Txn) ([]model.Notice, error) {
		user := records.SessionOwner(t, id)
		old := records.GetState(t, user)
		state := old.Clone()
		session := state.Session(id)
		if session == nil {
			return nil, raftstore.ErrNotFound.Errorf("there is no session %.100q", id)
		}
		notices := records.Enqueue(t, model.At(time.Now()), model.Notice{Command: command, To: session.Client, User: user, Session: id})
		if command == model.ASR {
			groups.End(t, user, &state, session)
			records.PutState(t, user, old, state)
		}
		return notices, nil
	})
}

// GroupSignal is sipapp.GroupSignal.
type GroupSignal struct {
	Sessions int            `json:"sessions"`
	Notices  []model.Notice `json:"notices"`
	Singly   int            `json:"singly"`
	Unknown  []string       `json:"unknown,omitempty"`
}

// groupIDs takes groups' names or ids.
func (s Service) groupIDs(names []string) (ids, unknown []string, err error) {
	if len(names) == 0 || len(names) > model.MaxListLen {
		return nil, nil, raftstore.ErrInvalid.Errorf("name 1 to %d groups", model.MaxListLen)
	}
	if err := s.DB.Store.CheckCurrent(); err != nil {
		return nil, nil, err
	}
	for _, name := range names {
		found := s.GroupIDs(name)
		if len(found) == 0 { // it may have sessions on another shard
			unknown = append(unknown, name)
		}
		ids = append(ids, found...)
	}
	if len(ids) == 0 {
		return nil, nil, raftstore.ErrNotFound.Errorf("there is no group %.100q", names[0])
	}
	return ids, unknown, nil
}

func (s Service) membersByClient(ids ...string) (byClient map[string][]groups.Member, total int) {
	byClient = map[string][]groups.Member{}
	for _, m := range groups.Members(s.DB, "", ids...) {
		byClient[m.Client] = append(byClient[m.Client], m)
		total++
	}
	return byClient, total
}

// notifyClient queues a notice for the client of these members, if that knows of groups.
func (s Service) notifyClient(ctx context.Context, request kv.Request, members []groups.Member, notice model.Notice) ([]model.Notice, error) {
	return kv.Once(ctx, s.DB, request.Step(members[0].Client), func(t *kv.Txn) ([]model.Notice, error) {
		for _, m := range members[:min(len(members), model.MaxListLen)] { // the first may have just ended
			state := records.GetState(t, m.User)
			session := state.Session(m.Session)
			if session == nil {
				continue
			}
			if !session.GroupCapable { // RFC 9390 §4.1
				break
			}
			notice.To = session.Client
			if notice.DeleteGroup {
				notice.Session, notice.User = m.Session, m.User
			}
			return records.Enqueue(t, model.At(time.Now()), notice), nil
		}
		return nil, nil
	})
}

// SignalGroups sends ASR or RAR for all sessions of the groups (RFC 9390 §4.4).
func (s Service) SignalGroups(ctx context.Context, names []string, command model.Command, action message.ResponseAction) (signal GroupSignal, err error) {
	if action < message.AllGroups || action > message.PerSession {
		return signal, raftstore.ErrInvalid.Errorf("the action is 1 (ALL_GROUPS), 2 (PER_GROUP) or 3 (PER_SESSION)")
	} else if err := checkCommand(command); err != nil {
		return signal, err
	}
	request := kv.NewRequest(ctx, s.DB, "signal groups", append([]string{string(command), fmt.Sprint(action)}, names...))
	return kv.OnceInAll(ctx, s.DB, request, func() (GroupSignal, error) {
		return s.signalGroups(ctx, request, names, command, action)
	})
}

func (s Service) signalGroups(ctx context.Context, request kv.Request, names []string, command model.Command, action message.ResponseAction) (signal GroupSignal, err error) {
	ids, unknown, err := s.groupIDs(names)
	if err != nil {
		return signal, err
	}
	byClient, total := s.membersByClient(ids...)
	signal = GroupSignal{Sessions: total, Notices: []model.Notice{}, Unknown: unknown}
	for _, members := range byClient {
		queued, err := s.notifyClient(ctx, request, members, model.Notice{Command: command, Groups: ids, Action: action})
		if signal.Notices = append(signal.Notices, queued...); err == nil && len(queued) == 0 {
			signal.Singly += len(members)
			_, err = groups.Each(ctx, s.DB, members, groups.Singly(command, model.At(time.Now())))
		}
		if err != nil {
			return signal, err
		}
	}
	return signal, err
}

// DeleteGroup ends one of the shard's own groups. Its sessions go on (RFC 9390 §4.3).
func (s Service) DeleteGroup(ctx context.Context, name string) (signal GroupSignal, err error) {
	request := kv.NewRequest(ctx, s.DB, "delete group", name)
	return kv.OnceInAll(ctx, s.DB, request, func() (GroupSignal, error) { return s.deleteGroup(ctx, request, name) })
}

func (s Service) deleteGroup(ctx context.Context, request kv.Request, name string) (signal GroupSignal, err error) {
	ids, _, err := s.groupIDs([]string{name})
	if err != nil {
		return signal, err
	}
	if !shard.IsShardsGroup(ids[0]) {
		return signal, raftstore.ErrConflict.Errorf("only its creator, %s, may delete that group", groups.Owner(ids[0]))
	}
	signal.Notices = []model.Notice{}
	for _, id := range ids {
		byClient, total := s.membersByClient(id)
		signal.Sessions += total
		for _, members := range byClient {
			deletion := model.Notice{Command: model.RAR, Groups: []string{id}, DeleteGroup: true}
			queued, err := s.notifyClient(ctx, request.Step(id), members, deletion)
			if err != nil {
				return signal, err
			}
			signal.Notices = append(signal.Notices, queued...)
			if _, err := groups.Each(ctx, s.DB, members, groups.Disband(id)); err != nil {
				return signal, err
			}
		}
	}
	return signal, nil
}

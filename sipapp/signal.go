package sipapp

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/internal/groups"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/model"
)

// groupID gives the id of the shard's own group of this name. Its owner is the
// shard, since any replica may speak for it. An id is returned as it is.
func (s *Server) groupID(name string) string {
	if strings.Contains(name, ";") {
		return name
	}
	return "shard-" + s.db.Store.ClusterID() + "." + s.config.Realm + ";" + name
}

func checkCommand(command model.Command) error {
	if command != model.ASR && command != model.RAR {
		return raftstore.ErrInvalid.Errorf("the command %.10q is neither ASR nor RAR", string(command))
	}
	return nil
}

// SignalSession ends a session with ASR, or has it re-authorized with RAR.
func (s *Server) SignalSession(ctx context.Context, id string, command model.Command) (notices []model.Notice, err error) {
	if err := checkCommand(command); err != nil {
		return nil, err
	}
	request := kv.NewRequest(ctx, s.db, "signal session", []string{id, string(command)})
	return kv.Once(ctx, s.db, request, func(t *kv.Txn) ([]model.Notice, error) {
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

// GroupSignal is the outcome of SignalGroups or DeleteGroup.
type GroupSignal struct {
	Sessions int `json:"sessions"`
	// Notices are the group commands, one for each client that knows them.
	Notices []model.Notice `json:"notices"`
	// Singly counts the sessions of other clients, which each get a command of their own.
	Singly int `json:"singly"`
}

// membersByClient takes group names or ids, and makes them ids.
func (s *Server) membersByClient(ids []string) (byClient map[string][]groups.Member, total int, err error) {
	if len(ids) == 0 || len(ids) > model.MaxListLen {
		return nil, 0, raftstore.ErrInvalid.Errorf("name 1 to %d groups", model.MaxListLen)
	} else if err := s.db.Store.CheckCurrent(); err != nil {
		return nil, 0, err
	}
	for i, name := range ids {
		ids[i] = s.groupID(name)
		if _, exists := groups.First(s.db, "", ids[i]); !exists {
			return nil, 0, raftstore.ErrNotFound.Errorf("there is no group %.100q", name)
		}
	}
	byClient = map[string][]groups.Member{}
	for _, m := range groups.Members(s.db, "", ids...) {
		byClient[m.Client], total = append(byClient[m.Client], m), total+1
	}
	return byClient, total, nil
}

// notifyClient queues a notice for the client of these members, if that knows of groups.
func (s *Server) notifyClient(ctx context.Context, request kv.Request, members []groups.Member, notice model.Notice) ([]model.Notice, error) {
	return kv.Once(ctx, s.db, request.Step(members[0].Client), func(t *kv.Txn) ([]model.Notice, error) {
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
func (s *Server) SignalGroups(ctx context.Context, names []string, command model.Command, action message.ResponseAction) (signal GroupSignal, err error) {
	if action < message.AllGroups || action > message.PerSession {
		return signal, raftstore.ErrInvalid.Errorf("the action is 1 (ALL_GROUPS), 2 (PER_GROUP) or 3 (PER_SESSION)")
	} else if err := checkCommand(command); err != nil {
		return signal, err
	}
	request := kv.NewRequest(ctx, s.db, "signal groups", append([]string{string(command), fmt.Sprint(action)}, names...))
	return kv.OnceInAll(ctx, s.db, request, func() (GroupSignal, error) {
		return s.signalGroups(ctx, request, slices.Clone(names), command, action)
	})
}

func (s *Server) signalGroups(ctx context.Context, request kv.Request, ids []string, command model.Command, action message.ResponseAction) (signal GroupSignal, err error) {
	byClient, total, err := s.membersByClient(ids)
	signal = GroupSignal{Sessions: total, Notices: []model.Notice{}}
	for _, members := range byClient {
		queued, err := s.notifyClient(ctx, request, members, model.Notice{Command: command, Groups: ids, Action: action})
		if signal.Notices = append(signal.Notices, queued...); err == nil && len(queued) == 0 {
			signal.Singly += len(members)
			_, err = groups.Each(ctx, s.db, members, groups.Singly(command, model.At(time.Now())))
		}
		if err != nil {
			return signal, err
		}
	}
	return signal, err
}

// DeleteGroup ends one of the shard's own groups. Its sessions go on (RFC 9390 §4.3).
func (s *Server) DeleteGroup(ctx context.Context, name string) (signal GroupSignal, err error) {
	request := kv.NewRequest(ctx, s.db, "delete group", name)
	return kv.OnceInAll(ctx, s.db, request, func() (GroupSignal, error) { return s.deleteGroup(ctx, request, name) })
}

func (s *Server) deleteGroup(ctx context.Context, request kv.Request, name string) (signal GroupSignal, err error) {
	ids := []string{name}
	byClient, total, err := s.membersByClient(ids)
	if err != nil {
		return signal, err
	} else if !groups.OwnedBy(ids[0], groups.Owner(s.groupID(""))) {
		return signal, raftstore.ErrConflict.Errorf("only its creator, %s, may delete that group", groups.Owner(ids[0]))
	}
	signal = GroupSignal{Sessions: total, Notices: []model.Notice{}}
	for _, members := range byClient {
		queued, err := s.notifyClient(ctx, request, members, model.Notice{Command: model.RAR, Groups: ids, DeleteGroup: true})
		if signal.Notices = append(signal.Notices, queued...); err == nil {
			_, err = groups.Each(ctx, s.db, members, groups.Disband(ids...))
		}
		if err != nil {
			return signal, err
		}
	}
	return signal, nil
}

// EndCall sends ASR for the open calls with this Session-Id or Call-ID. Their
// stop records then end them.
func (s *Server) EndCall(ctx context.Context, id string) (notices []model.Notice, err error) {
	open, findErr := s.openCalls(id)
	return kv.Once(ctx, s.db, kv.NewRequest(ctx, s.db, "end call", id), func(t *kv.Txn) (notices []model.Notice, err error) {
		for _, call := range open {
			notices = append(notices, model.Notice{Command: model.ASR, To: call.Client, User: call.User, Session: call.Session, Call: true})
		}
		return records.Enqueue(t, model.At(time.Now()), notices...), findErr
	})
}

func (s *Server) openCalls(id string) ([]model.Call, error) {
	t, err := s.read()
	if err != nil {
		return nil, err
	}
	var open []model.Call
	if call := records.GetCall(t, id); call != nil && call.Stop == 0 {
		open = append(open, *call)
	} else {
		for call, err := range Pages(func(q PageQuery) (model.Page[model.Call], error) { return s.Calls(true, q) }) {
			if err != nil {
				return nil, err
			} else if call.CallID == id && len(open) < model.MaxListLen {
				open = append(open, call)
			}
		}
	}
	if len(open) == 0 {
		return nil, raftstore.ErrNotFound.Errorf("no open call has the Session-Id or Call-ID %.100q", id)
	}
	return open, nil
}

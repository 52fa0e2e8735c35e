package raftstore

import (
	"context"
)

// CallHandler answers what another member's Store.Call has sent. Nothing of it is stored.
type CallHandler func(ctx context.Context, message []byte) (reply []byte, err error)

// HandleCalls sets the node's one handler.
func (s *Store) HandleCalls(handler CallHandler) { s.calls.Store(&handler) }

// Call sends a message of up to 2 MiB to a member, over the cluster's own connections. It needs
// no leader and no disk. A member of the first release refuses it.
func (s *Store) Call(ctx context.Context, member string, message []byte) ([]byte, error) {
	return memberCall.on(ctx, s, member, message)
}

func (s *Store) answerCall(ctx context.Context, message []byte) ([]byte, error) {
	handler := s.calls.Load()
	if handler == nil {
		return nil, ErrUnavailable.Errorf("node %s takes no calls", s.self.Name)
	}
	return (*handler)(ctx, message)
}

// Others returns the members but this one, and asks none of them.
func (s *Store) Others() (members []Member) {
	for _, server := range s.servers() {
		if string(server.ID) != s.self.ID {
			members = append(members, s.member(server))
		}
	}
	return members
}

package sipapp

import (
	"context"

	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/model"
)

// SignalSession ends a session with ASR, or has it re-authorized with RAR.
func (s *Server) SignalSession(ctx context.Context, id string, command model.Command) (notices []model.Notice, err error) {
	return s.signals.SignalSession(ctx, id, command)
}

// GroupSignal is the outcome of SignalGroups or DeleteGroup.
type GroupSignal struct {
	Sessions int `json:"sessions"`
	// Notices are the group commands, one for each client that knows them.
	Notices []model.Notice `json:"notices"`
	// Singly counts the sessions of other clients, which each get a command of their own.
	Singly int `json:"singly"`
	// Unknown are the groups, among those named, that have no session on this shard.
	Unknown []string `json:"unknown,omitempty"`
}

// SignalGroups sends ASR or RAR for all sessions of the groups (RFC 9390 §4.4).
func (s *Server) SignalGroups(ctx context.Context, names []string, command model.Command, action message.ResponseAction) (GroupSignal, error) {
	signal, err := s.signals.SignalGroups(ctx, names, command, action)
	return GroupSignal(signal), err
}

// DeleteGroup ends one of the shard's own groups. Its sessions go on (RFC 9390 §4.3).
func (s *Server) DeleteGroup(ctx context.Context, name string) (GroupSignal, error) {
	signal, err := s.signals.DeleteGroup(ctx, name)
	return GroupSignal(signal), err
}

// EndCall sends ASR for the open calls with this Session-Id or Call-ID. Their
// stop records then end them.
func (s *Server) EndCall(ctx context.Context, id string) (notices []model.Notice, err error) {
	return s.signals.EndCall(ctx, id)
}

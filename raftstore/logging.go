package raftstore

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"
)

// A dead node makes the same complaint several times a second.
const repeatAfter = 30 * time.Second

// quietHandler passes each message at most once in repeatAfter. Messages are
// constants, so it remembers few.
type quietHandler struct {
	slog.Handler
	last *sync.Map
}

func quieted(log *slog.Logger) *slog.Logger {
	return slog.New(quietHandler{log.Handler(), &sync.Map{}})
}

func (h quietHandler) Handle(ctx context.Context, record slog.Record) error {
	if last, ok := h.last.Load(record.Message); ok && record.Time.Sub(last.(time.Time)) < repeatAfter {
		return nil
	}
	h.last.Store(record.Message, record.Time)
	return h.Handler.Handle(ctx, record)
}

// raftSink passes Raft's errors on as warnings, and the rest as debugging. So are
// the errors that come of the node's stopping.
type raftSink struct {
	log  *slog.Logger
	life context.Context
}

func (s *Store) raftLogger() hclog.Logger {
	logger := hclog.NewInterceptLogger(&hclog.LoggerOptions{Output: io.Discard, Level: hclog.Off})
	logger.RegisterSink(raftSink{quieted(s.log), s.life})
	return logger
}

func (s raftSink) Accept(_ string, raftLevel hclog.Level, message string, args ...any) {
	level := slog.LevelDebug
	if raftLevel >= hclog.Error && s.life.Err() == nil {
		level = slog.LevelWarn
	}
	if !s.log.Enabled(context.Background(), level) {
		return
	}
	var attrs []slog.Attr
	for i := 0; i+1 < len(args); i += 2 {
		attrs = append(attrs, slog.String(fmt.Sprint(args[i]), fmt.Sprint(args[i+1])))
	}
	s.log.LogAttrs(context.Background(), level, "raft: "+message, attrs...)
}

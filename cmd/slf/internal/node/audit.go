package node

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"sync"
)

// auditLog is a slog.Handler that writes to a file as JSON, or without one to the node's log.
type auditLog struct {
	slog.Handler
	mu   sync.Mutex
	file *os.File
}

// open leaves the old file in use if the new one cannot be opened.
func (a *auditLog) open(path string) (err error) {
	var file *os.File
	if path != "" {
		file, err = os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	}
	if err != nil {
		return fmt.Errorf("the audit log: %w", err)
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.file != nil {
		_ = a.file.Close() // every line was written at once
	}
	a.file = file
	return nil
}

// Enabled is true whatever the log's level, since there may be a file.
func (*auditLog) Enabled(context.Context, slog.Level) bool { return true }

func (a *auditLog) Handle(ctx context.Context, record slog.Record) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	switch {
	case a.file != nil:
		return slog.NewJSONHandler(a.file, nil).Handle(ctx, record)
	case a.Handler.Enabled(ctx, record.Level):
		return a.Handler.Handle(ctx, record)
	default:
		return nil
	}
}

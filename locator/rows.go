package locator

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/diameter-slf/slf/internal/pace"
	"github.com/diameter-slf/slf/raftstore"
)

// rowBuffer is the memory for one batch of mappings on its way to the log. An import makes hundreds a second.
type rowBuffer struct {
	rows    []row
	texts   []byte
	command []byte
}

var rowBuffers = sync.Pool{New: func() any { return new(rowBuffer) }}

const rowsInStep = 64

// check makes rows of mappings.
func (b *rowBuffer) check(mappings []Mapping, canonicalServer func(string) (string, error)) ([]row, error) {
	b.rows, b.texts = b.rows[:0], b.texts[:0]
	servers := map[string]string{}
	var before Mapping
	var r row
	var pacer pace.Pacer
	for i, m := range mappings {
		if i%rowsInStep == 0 {
			pacer.Step()
		}
		key, err := m.keyAfter(before.User)
		if err == nil && (i == 0 || m.Server != before.Server) {
			r.server = servers[m.Server]
		}
		if err == nil && r.server == "" {
			r.server, err = canonicalServer(m.Server)
			servers[m.Server] = r.server
		}
		if err != nil {
			return nil, fmt.Errorf("mapping %d: %w", i+1, err)
		}
		if m.User != before.User {
			r.user = b.keep(m.User)
		}
		r.key = b.keep(key)
		b.rows, before = append(b.rows, r), m
	}
	return b.rows, nil
}

func (b *rowBuffer) keep(text string) []byte {
	b.texts = append(b.texts, text...)
	return slices.Clip(b.texts[len(b.texts)-len(text):])
}

func (s *Service) writeBatch(ctx context.Context, b *rowBuffer, options BatchOptions) (BatchResult, error) {
	b.command = appendBatch(b.command[:0], opBatch, b.rows, options)
	plain := len(b.command) // a retry is known by this one at every level
	command := b.command
	if s.store.Level() >= operationLevels[opBatchPacked] {
		b.command = appendBatch(b.command, opBatchPacked, b.rows, options)
		command = b.command[plain:]
	}
	pace.Yield()
	return raftstore.DecodeResult[BatchResult](s.commit(ctx, b.command[:plain], command))
}

package mapfile

import (
	"context"
	"errors"
	"iter"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/locator/tabular"
)

// Left is an entry that was not edited.
type Left struct {
	Identity string `json:"identity"`
	Cause    string `json:"cause"`
}

// editor sends edits in batches, and adds their results up.
type editor struct {
	table Table
	// conditions are those of each batch.
	conditions locator.Edits

	mu      sync.Mutex
	result  locator.BatchResult
	refused int
	// left are the first of the refused.
	left []Left
}

func (e *editor) send(ctx context.Context, edits iter.Seq[locator.Edit]) error {
	const editBytes = 100 << 10 // with JSON's escapes, a batch still fits in a command
	group, going := errgroup.WithContext(ctx)
	group.SetLimit(batchesInFlight)
	next, size := e.conditions, 0
	flush := func() {
		full := next
		next, size = e.conditions, 0
		group.Go(func() error { return e.sendBatch(going, full) })
	}
	for edit := range edits {
		next.Edits = append(next.Edits, edit)
		size += len(edit.Identity) + len(edit.To.Server) + len(edit.To.User)
		if edit.From != nil {
			size += len(edit.From.Server) + len(edit.From.User)
		}
		if len(next.Edits) == locator.MaxEdits || size >= editBytes {
			flush()
		}
		if going.Err() != nil {
			break
		}
	}
	if len(next.Edits) > 0 {
		flush()
	}
	return errors.Join(group.Wait(), ctx.Err())
}

func (e *editor) sendBatch(ctx context.Context, batch locator.Edits) error {
	result, err := e.table.EditMappings(ctx, batch)
	if err != nil {
		return err
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	e.result.Created += result.Created
	e.result.Updated += result.Updated
	e.result.Deleted += result.Deleted
	e.result.Unchanged += result.Unchanged
	e.result.Revision = max(e.result.Revision, result.Revision)
	e.refused += len(result.Refused)
	for _, refusal := range result.Refused {
		if refusal.Index < 0 || refusal.Index >= len(batch.Edits) {
			return errors.New("the cluster refused an edit that was not sent")
		}
		if len(e.left) < tabular.MaxProblems {
			e.left = append(e.left, Left{batch.Edits[refusal.Index].Identity, refusal.Message})
		}
	}
	return nil
}

package mapfile

import (
	"cmp"
	"context"
	"crypto/rand"
	"os"

	"github.com/diameter-slf/slf/locator"
)

// UndoReport is the outcome of Undo.
type UndoReport struct {
	Task string `json:"task"`
	// Deleted had been created, Recreated deleted, and Reverted changed. Unchanged were as before already.
	Deleted   int `json:"deleted"`
	Recreated int `json:"recreated"`
	Reverted  int `json:"reverted"`
	Unchanged int `json:"unchanged"`
	// LeftCount entries stay as they are, and Left describes the first thousand.
	LeftCount int    `json:"left_count"`
	Left      []Left `json:"left,omitempty"`
}

// Undo takes back the changes in a journal, which is open for reading and writing, but for entries that
// have been written since. It is safe to run again.
func Undo(ctx context.Context, table Table, journal *os.File, progress func(stage string, done, total int)) (UndoReport, error) {
	head, err := ReadJournalHead(journal)
	if err != nil {
		return UndoReport{}, err
	}
	var pools []string
	total := 0
	err = readJournal(journal, head, func(c Change) bool { // all of it must be sound before any is used
		if c.Identity == newPool {
			pools = append(pools, c.To.Server)
		} else {
			total++
		}
		return true
	})
	if err == nil && head.UndoBegan == 0 {
		var now locator.BatchResult
		now, err = table.EditMappings(ctx, locator.Edits{})
		head.UndoBegan = now.Revision
		err = cmp.Or(err, head.writeTo(journal))
	}
	if err != nil {
		return UndoReport{}, err
	}
	e := &editor{table: table}
	if head.Last != 0 {
		e.conditions = locator.Edits{KeepAfter: head.Last, KeepUntil: head.UndoBegan}
	}
	ctx = locator.WithTask(ctx, locator.Task{ID: rand.Text(), Name: "undo of " + head.Task, Rows: total})
	done := 0
	// What was created goes first, while its user is still where the task has put it.
	for _, created := range []bool{true, false} {
		var unread error
		err = e.send(ctx, func(yield func(locator.Edit) bool) {
			unread = readJournal(journal, head, func(c Change) bool {
				if c.Identity == newPool || created != (c.From == locator.Place{}) {
					return true
				}
				done++
				if done%locator.MaxEdits == 0 {
					progress("undoing", done, total)
				}
				return yield(locator.Edit{Identity: c.Identity, From: &c.To, To: c.From})
			})
		})
		if err = cmp.Or(err, unread); err != nil {
			return e.undoReport(head), err
		}
	}
	for _, name := range pools {
		_, _ = table.DeletePool(ctx, name) // one that has come into use is refused, and stays
	}
	return e.undoReport(head), nil
}

func (e *editor) undoReport(head JournalHead) UndoReport {
	r := e.result
	return UndoReport{head.Task, r.Deleted, r.Created, r.Updated, r.Unchanged, e.refused, e.left}
}

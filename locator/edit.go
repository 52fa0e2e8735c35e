package locator

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/diameter-slf/slf/locator/internal/records"
	"github.com/diameter-slf/slf/raftstore"
)

// Place is where an entry is. The zero place is none.
type Place struct {
	Server string `json:"server,omitempty"`
	// User owns the identity.
	User string `json:"user,omitempty"`
}

func (p Place) String() string {
	if p.User == "" {
		return cmp.Or(p.Server, "nothing")
	}
	return p.Server + " (user " + p.User + ")"
}

// Edit puts an entry in exactly this place, or deletes it. A user moves with all its identities, but
// is deleted only with the last of them.
type Edit struct {
	Identity string `json:"identity"`
	To       Place  `json:"to,omitzero"`
	// From, if set, refuses an entry that is in neither place.
	From *Place `json:"from,omitempty"`
}

// Edits are one write.
type Edits struct {
	Edits []Edit `json:"edits"`
	// An entry that was last written after KeepAfter, and up to KeepUntil, is refused.
	KeepAfter raftstore.Revision `json:"keep_after,omitempty"`
	KeepUntil raftstore.Revision `json:"keep_until,omitempty"`
}

// MaxEdits is the most in one write.
const MaxEdits = 1000

// editCommand has the table's keys in place of identities.
type editCommand Edits

// Edit needs feature level 2. It fails whole if an edit is malformed; one that the table refuses is only left out.
func (s *Service) Edit(ctx context.Context, edits Edits) (_ BatchResult, err error) {
	if len(edits.Edits) > MaxEdits {
		return BatchResult{}, raftstore.ErrInvalid.Errorf("a write has at most %d edits", MaxEdits)
	}
	edits.Edits = slices.Clone(edits.Edits)
	for i := range edits.Edits {
		e := &edits.Edits[i]
		e.Identity, err = Mapping{Identity: e.Identity, User: e.To.User}.key()
		if err == nil && e.To != (Place{}) {
			e.To.Server, err = s.canonicalServer(e.To.Server)
		}
		if err != nil {
			return BatchResult{}, fmt.Errorf("edit %d: %w", i+1, err)
		}
	}
	return write[BatchResult](ctx, s, opEdit, editCommand(edits))
}

func (s *state) edit(c editCommand, revision raftstore.Revision) BatchResult {
	b := &batchRun{state: s, revision: revision, result: BatchResult{Revision: revision}}
	s.recording.beginBatch(len(c.Edits))
	for i, e := range c.Edits {
		if err := b.editOne(c, e); err != nil {
			b.result.Refused = append(b.result.Refused, Refusal{Index: i, Failure: *raftstore.Classify(err)})
		}
	}
	s.recording.endBatch(b.result)
	return b.result
}

func (b *batchRun) editOne(c editCommand, e Edit) error {
	key := []byte(e.Identity)
	var old found
	b.read(key, &old)
	was := b.mappingOf(&old)
	at := Place{was.Server, was.User}
	if isUserKey(key) {
		at.User, e.To.User = "", ""
	}
	isDeleted := e.To == Place{}
	switch {
	case at == e.To, isDeleted && isUserKey(key) && len(old.Names) > 1:
		b.result.Unchanged++
		return nil
	case c.keeps(&old, !isDeleted && at.Server != e.To.Server), !e.expects(at):
		return raftstore.ErrRevision.Errorf("it has changed since, and is now %s", at)
	case isDeleted:
		b.remove(&old, b.revision)
		b.result.Deleted++
		return nil
	}
	return b.place(row{key: key, user: []byte(e.To.User), server: e.To.Server}, &old, at)
}

// expects lets an identity's user have been moved by an earlier edit.
func (e Edit) expects(at Place) bool {
	return e.From == nil || at == *e.From || at.Server != "" && at == Place{e.To.Server, e.From.User}
}

// keeps takes whether the edit moves the whole record.
func (c editCommand) keeps(old *found, moves bool) bool {
	isKept := func(n records.Name) bool {
		return c.KeepAfter < raftstore.Revision(n.Revision) && raftstore.Revision(n.Revision) <= c.KeepUntil
	}
	return old.exists() && isKept(old.Names[old.at]) || moves && slices.ContainsFunc(old.Names, isKept)
}

func (b *batchRun) place(r row, old *found, at Place) error {
	if err := b.plan(&b.change, r, true); err != nil {
		return err
	}
	if at.User != "" && len(r.user) == 0 { // a row with no user would keep its owner
		b.remove(old, b.revision)
		if err := b.plan(&b.change, r, true); err != nil {
			return err
		}
	}
	if err := b.apply(&b.change, b.revision); err != nil {
		return err
	}
	if old.exists() {
		b.result.Updated++
	} else {
		b.result.Created++
	}
	return nil
}

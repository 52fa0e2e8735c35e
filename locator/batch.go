package locator

import (
	"bytes"
	"errors"
	"slices"
	"strings"

	"github.com/diameter-slf/slf/internal/pace"
	"github.com/diameter-slf/slf/locator/internal/records"
	"github.com/diameter-slf/slf/raftstore"
)

// A result is remembered and sent between nodes, so only so many refusals say why.
const maxExplained = 100

// batchRun is one write of several rows, or its dry run.
type batchRun struct {
	*state
	BatchOptions
	revision raftstore.Revision
	change   change
	result   BatchResult
	effects  []byte
}

func (s *state) batch(rows []row, options BatchOptions, revision raftstore.Revision) BatchResult {
	b := &batchRun{state: s, BatchOptions: options, revision: revision}
	if !options.DryRun { // which runs beside the writer
		s.recording.beginBatch(len(rows))
		defer func() { s.recording.endBatch(b.result) }()
	}
	var ahead records.Probes
	var pacer pace.Pacer
	for done, fetched := 0, 0; done < len(rows); {
		if done >= fetched {
			pacer.Step()
			fetched = min(done+records.ProbesAtOnce, len(rows))
			b.prefetch(&ahead, rows[done:fetched])
		}
		run := rows[done:][:runOfOneUser(rows[done:])]
		if !b.addUser(run) {
			for i, r := range run {
				b.setRow(done+i, r)
			}
		}
		done += len(run)
	}
	b.result.Effects = string(b.effects)
	if !options.DryRun && s.recording != nil { // results are remembered, and must be the first release's at its level
		b.result.Revision = revision
	}
	return b.result
}

func (b *batchRun) prefetch(ahead *records.Probes, rows []row) {
	ahead.Reset(b.records)
	for i, r := range rows {
		scheme, body, _ := records.CutScheme(r.key)
		ahead.Add(scheme, body)
		if len(r.user) > 0 && (i == 0 || !bytes.Equal(r.user, rows[i-1].user)) {
			ahead.Add(records.User, r.user)
		}
	}
	ahead.Fetch()
}

// runOfOneUser counts the first rows that put identities of one user on one server, or else is one.
func runOfOneUser(rows []row) int {
	first, count := rows[0], 1
	for len(first.user) > 0 && count < min(len(rows), MaxUserIdentities) {
		if rows[count].server != first.server || !bytes.Equal(rows[count].user, first.user) {
			break
		}
		count++
	}
	return count
}

// addUser does in one step what the rows would do one by one, if all their names are new.
func (b *batchRun) addUser(run []row) bool {
	if len(run[0].user) == 0 || !b.DryRun && b.recording.itemizes() {
		return false
	}
	pool, err := b.catalog.Load().find(run[0].server)
	canWrite := pool != nil && !b.DryRun && b.level > raftstore.Level1 && b.records.HasRoom()
	if err != nil || !b.DryRun && !canWrite {
		return false
	}
	c := &b.change
	c.setUser(run[0].user)
	c.next.Names = append(c.next.Names[:0], records.Name{Text: c.userKey, Revision: uint64(b.revision)})
	for _, r := range run {
		if c.next.Index(r.key) >= 0 {
			return false
		}
		c.next.Names = append(c.next.Names, records.Name{Text: r.key, Revision: uint64(b.revision)})
	}
	if b.DryRun || b.first.Load().Len() > 0 {
		if slices.ContainsFunc(c.next.Names, func(n records.Name) bool { return b.poolOf(n.Text) != 0 }) {
			return false
		}
	}
	if canWrite {
		c.next.Pool = uint32(pool.ID)
		if !b.records.Add(&c.next) {
			return false
		}
		b.count(&c.next, 1)
	}
	b.result.Created += len(run)
	if b.DryRun {
		b.effects = append(b.effects, strings.Repeat(string(RowCreates), len(run))...)
	}
	return true
}

func (b *batchRun) setRow(index int, r row) {
	c := &b.change
	err := b.plan(c, r, b.MoveUsers)
	if b.DryRun {
		b.foretell(c)
	} else if err == nil {
		err = b.apply(c, b.revision)
	}
	switch {
	case err != nil:
		b.refuse(index, err)
	case c.changesNothing():
		b.result.Unchanged++
	case !c.old.exists():
		b.result.Created++
	default:
		b.result.Updated++
	}
}

func (b *batchRun) foretell(c *change) {
	switch {
	case !c.old.exists():
		b.effects = append(b.effects, RowCreates)
	case c.changesNothing():
		b.effects = append(b.effects, RowKeeps)
	default:
		b.effects = append(b.effects, RowUpdates)
		b.result.Before = append(b.result.Before, b.mappingOf(&c.old))
	}
}

func (b *batchRun) refuse(index int, err error) {
	r := Refusal{Index: index, Failure: *raftstore.Classify(err)}
	split, isSplit := errors.AsType[splitError](err)
	switch {
	case !b.DryRun && len(b.result.Refused) >= maxExplained:
		r.Message = "refused"
	case isSplit && b.DryRun:
		r.SplitUser, r.Identities = split.user, split.identities
	case isSplit:
		r.SplitUser = split.user
	}
	b.result.Refused = append(b.result.Refused, r)
}

package table

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"iter"

	"github.com/cespare/xxhash/v2"

	"github.com/diameter-slf/slf/internal/pace"
	"github.com/diameter-slf/slf/locator/internal/fields"
	"github.com/diameter-slf/slf/locator/internal/records"
)

// frozenShard is a shard at one moment. Its log is shared with the table.
type frozenShard struct {
	log                  []byte
	count, keys, garbage int
}

func (t *Table) freeze(shard int) frozenShard {
	l := &t.ledgers[shard]
	l.mu.Lock()
	defer l.mu.Unlock()
	return frozenShard{t.indexes[shard].Load().log[:l.written], int(l.count), int(l.taken), int(l.garbage)}
}

// live makes its own index, since the table's has moved on.
func (f frozenShard) live() []byte {
	if f.garbage == 0 {
		return f.log
	}
	return indexLog(f.log, len(f.log), f.keys).appendLive(make([]byte, 0, len(f.log)-f.garbage), len(f.log))
}

// entries yields an identity that is valid until the next one.
func (f frozenShard) entries(d *domains) iter.Seq2[[]byte, Value] {
	return func(yield func([]byte, Value) bool) {
		var identity []byte
		for log := f.live(); len(log) > 0; {
			key, value, size, _ := decodeRecord(log)
			if identity, log = d.appendIdentity(identity[:0], key), log[size:]; !yield(identity, value) {
				return
			}
		}
	}
}

// Shard yields the entries of one shard as they are now. An identity is in the
// same shard in every table that has had the same writes.
func (t *Table) Shard(i int) iter.Seq2[[]byte, Value] {
	frozen := t.freeze(i)
	return frozen.entries(t.domains.Load())
}

// Snapshot is a table at one moment.
type Snapshot struct {
	domains *domains
	shards  [Shards]frozenShard
}

// Snapshot must not run beside a write.
func (t *Table) Snapshot() *Snapshot {
	s := &Snapshot{domains: t.domains.Load()}
	for i := range Shards {
		s.shards[i] = t.freeze(i)
	}
	return s
}

// All yields an identity that is valid until the next one.
func (s *Snapshot) All() iter.Seq2[[]byte, Value] {
	return func(yield func([]byte, Value) bool) {
		var pacer pace.Pacer
		for _, shard := range &s.shards {
			pacer.Step()
			for identity, value := range shard.entries(s.domains) {
				if !yield(identity, value) {
					return
				}
			}
		}
	}
}

// Save writes the domains, and then each shard's count, size and live records.
func (s *Snapshot) Save(w io.Writer) error {
	head := binary.AppendUvarint(nil, uint64(len(s.domains.names)))
	for _, name := range s.domains.names {
		head = append(binary.AppendUvarint(head, uint64(len(name))), name...)
	}
	var pacer pace.Pacer
	for _, shard := range &s.shards {
		pacer.Step()
		log := shard.live()
		head = binary.AppendUvarint(binary.AppendUvarint(head, uint64(shard.count)), uint64(len(log)))
		if _, err := w.Write(head); err != nil {
			return err
		}
		if _, err := w.Write(log); err != nil {
			return err
		}
		head = head[:0]
	}
	return nil
}

// Loaded describes an entry to the caller of Load.
type Loaded struct {
	Value
	IsUser bool
	// Rule is a rule's text, without its scheme.
	Rule string
}

// Load reads what Save wrote, and shows each entry to visit.
func Load(r *bufio.Reader, visit func(Loaded) error) (*Table, error) {
	count, err := fields.ReadSize(r, maxDomains)
	if err != nil {
		return nil, err
	}
	names := make([]string, count)
	for i := range names {
		name, err := fields.ReadSized(r, maxKey)
		if err != nil {
			return nil, err
		}
		names[i] = string(name)
	}
	t := New()
	t.domains.Store(newDomains(names))
	for i := range Shards {
		if err := t.loadShard(r, i, visit); err != nil {
			return nil, fmt.Errorf("shard %d of the table: %w", i, err)
		}
	}
	return t, nil
}

func (t *Table) loadShard(r *bufio.Reader, shard int, visit func(Loaded) error) error {
	l, d := &t.ledgers[shard], t.domains.Load()
	count, err := fields.ReadSize(r, offsetMask)
	if err != nil {
		return err
	}
	log, err := fields.ReadSized(r, offsetMask-maxKey)
	if err != nil || len(log) == 0 {
		return err
	}
	x := &index{slots: slotsFor(min(count, len(log))), log: log[:cap(log)]}
	t.indexes[shard].Store(x)
	for ; int(l.written) < len(log); l.count, l.taken = l.count+1, l.taken+1 {
		key, value, size, ok := decodeRecord(log[l.written:])
		hash := xxhash.Sum64(key)
		i, twin := x.find(x.home(hash), key, hash)
		if !ok || value.Pool == 0 || twin != nil || shardOf(hash) != shard || int(l.count) == count || d.checkKey(key) != nil {
			return errors.New("a record is malformed")
		}
		x.slots[i] = tagOf(hash) | uint32(l.written+1)
		l.written += int32(size)
		loaded := Loaded{Value: value, IsUser: key[0]&schemeMask == userTag}
		if key[0]&schemeMask == ruleTag {
			loaded.Rule = string(d.appendIdentity(nil, key)[len(records.RuleScheme):])
		}
		if err := visit(loaded); err != nil {
			return err
		}
	}
	t.count.Add(int64(l.count))
	return nil
}

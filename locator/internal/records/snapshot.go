package records

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"iter"

	"github.com/diameter-slf/slf/internal/pace"
	"github.com/diameter-slf/slf/locator/internal/fields"
)

// Snapshot is a table at one moment. It shares the table's memory.
type Snapshot struct {
	view   *view
	chunks []contents
	keys   uint64
}

// Snapshot must not run beside a write.
func (t *Table) Snapshot() *Snapshot {
	s := &Snapshot{view: t.view.Load(), chunks: make([]contents, 0, len(t.log.byID))}
	for c := t.log.ends.next; c != &t.log.ends; c = c.next {
		s.chunks = append(s.chunks, c.contents)
	}
	for _, o := range &t.occupancy {
		s.keys += uint64(o.keys)
	}
	return s
}

func (s *Snapshot) records(yield func([]byte) bool) {
	var pacer pace.Pacer
	for _, c := range s.chunks {
		count := 0
		for _, record := range c.live(s.view) {
			const recordsInStep = 256
			if count%recordsInStep == 0 {
				pacer.Step()
			}
			count++
			if !yield(record) {
				return
			}
		}
	}
}

// All yields the records in the order of their last writes. Each is valid until the next.
func (s *Snapshot) All() iter.Seq[*Record] {
	return func(yield func(*Record) bool) {
		var r Record
		for record := range s.records {
			found := s.view.open(record)
			found.decode(&r)
			if !yield(&r) {
				return
			}
		}
	}
}

// Save writes the count of shapes and their specs, the count of keys, and then sized blocks of
// records, of which the last is empty. A block is as many records as fit in a chunk.
func (s *Snapshot) Save(w io.Writer) error {
	shapes := s.view.shapes[spelledOut+1:]
	head := binary.AppendUvarint(nil, uint64(len(shapes)))
	for _, shape := range shapes {
		head = fields.AppendSized(head, shape.spec)
	}
	if _, err := w.Write(binary.AppendUvarint(head, s.keys)); err != nil {
		return err
	}
	var block, sized []byte
	flush := func() error {
		sized, block = fields.AppendSized(sized[:0], block), block[:0]
		_, err := w.Write(sized)
		return err
	}
	for record := range s.records {
		if len(block) > 0 && len(block)+len(record) > chunkSize {
			if err := flush(); err != nil {
				return err
			}
		}
		block = append(block, record...)
	}
	if len(block) > 0 {
		if err := flush(); err != nil {
			return err
		}
	}
	return flush()
}

// Loaded describes a record to the caller of Load.
type Loaded struct {
	Pool  uint32
	Names int
	// First is the scheme of its first name.
	First Scheme
	// Rule is a rule's text, without RuleScheme.
	Rule []byte
}

// maxBlock holds the longest spec, and a record of hundreds of the longest names.
const maxBlock = 1 << 20

var errRecord = errors.New("a record is malformed")

// Load reads what Save wrote, and shows each record to visit.
func Load(r *bufio.Reader, visit func(Loaded) error) (*Table, error) {
	t := New()
	if err := t.loadShapes(r); err != nil {
		return nil, err
	}
	keys, err := fields.ReadSize(r, maxLiveBytes)
	if err != nil {
		return nil, err
	}
	if err := t.loadChunks(r); err != nil {
		return nil, err
	}
	if int64(keys) > t.log.liveBytes*maxShapeNames {
		return nil, errRecord
	}
	if keys > Shards {
		t.sizeIndexes(keys / Shards)
	}
	var pacer pace.Pacer
	for c := t.log.ends.next; c != &t.log.ends; c = c.next {
		pacer.Step()
		if err := t.indexChunk(c, visit); err != nil {
			return nil, err
		}
	}
	return t, nil
}

func (t *Table) loadShapes(r *bufio.Reader) error {
	count, err := fields.ReadSize(r, maxShapes)
	if err != nil {
		return err
	}
	for range count {
		spec, err := fields.ReadSized(r, maxBlock)
		if err != nil {
			return err
		}
		s, err := compile(spec)
		if err != nil {
			return err
		}
		t.addShape(s)
	}
	return nil
}

// A table of more than so many chunks is worth huge pages, and is allocated that many at a time.
const chunksAtOnce = 256

func (t *Table) isLarge() bool { return len(t.log.byID) > chunksAtOnce }

func (t *Table) loadChunks(r *bufio.Reader) error {
	var pacer pace.Pacer
	var spare [][]byte
	for t.log.liveBytes <= maxLiveBytes+maxBlock {
		pacer.Step()
		size, err := fields.ReadSize(r, maxBlock)
		if err != nil || size == 0 {
			return err
		}
		if len(spare) == 0 && t.isLarge() {
			spare = newChunks()
		}
		var block []byte
		if len(spare) > 0 && size <= chunkSize {
			block, spare = spare[0][:size], spare[1:]
		} else {
			block = make([]byte, size)
		}
		if _, err := io.ReadFull(r, block); err != nil {
			return err
		}
		t.addChunk(block, &t.log.ends)
		t.log.liveBytes += int64(size)
	}
	return errors.New("it holds more than a table can")
}

func newChunks() [][]byte {
	chunks := make([][]byte, chunksAtOnce)
	for i := range chunks {
		chunks[i] = make([]byte, chunkSize)
	}
	preferHugePages(chunks)
	return chunks
}

func (t *Table) sizeIndexes(keysInEach int) {
	var pacer pace.Pacer
	indexes := make([]index, Shards)
	for i := range indexes {
		pacer.Step()
		indexes[i] = newIndex(keysInEach, loadedTo)
		t.indexes[i].Store(new(indexes[i]))
	}
	if t.isLarge() {
		preferHugePages(indexes)
	}
}

// indexChunk checks a chunk's records, and indexes them some at a time.
func (t *Table) indexChunk(c *chunk, visit func(Loaded) error) error {
	v, allNames := t.view.Load(), 0
	var ahead toucher
	places := make([]place, 0, 2*ProbesAtOnce)
	for offset := 0; offset < len(c.written); {
		t.keys, places = t.keys[:0], places[:0]
		for len(places) < ProbesAtOnce && offset < len(c.written) {
			s, size, names := v.measure(c.written[offset:])
			if size == 0 || offset >= chunkSize {
				return errRecord
			}
			loaded, err := s.describe(names)
			if err == nil {
				err = visit(loaded)
			}
			if err != nil {
				return err
			}
			t.keys = s.appendKeys(t.keys)
			for len(places) < len(t.keys) {
				places = append(places, placeOf(c.id, offset))
			}
			offset += size
			allNames += names
		}
		for _, k := range t.keys {
			ahead.addKey(t, k)
		}
		ahead.touch()
		for i, k := range t.keys {
			t.loadSlot(k, places[i])
		}
	}
	t.names.Add(int64(allNames))
	return nil
}

func (s *stored) describe(names int) (Loaded, error) {
	loaded := Loaded{Pool: s.pool, Names: names}
	if s.shape != nil {
		loaded.First = s.shape.patterns[0].form.scheme()
		return loaded, nil
	}
	for i, text := range s.spelled {
		scheme, body, ok := CutScheme(text)
		if !ok || scheme == Rule && names > 1 {
			return loaded, errRecord
		}
		if i == 0 {
			loaded.First = scheme
		}
		if scheme == Rule {
			loaded.Rule = body
		}
	}
	return loaded, nil
}

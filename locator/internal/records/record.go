package records

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/diameter-slf/slf/locator/internal/fields"
)

// Record is one subscriber, or one identity or rule that belongs to nobody. It is known by
// its first name. One that is read into keeps its memory for the next reading.
type Record struct {
	// Pool is never zero.
	Pool  uint32
	Names []Name

	texts []byte
}

// Name is a canonical identity, or a rule after RuleScheme.
type Name struct {
	Text     []byte
	Revision uint64
}

// Index returns the place of a name in the record, or -1.
func (r *Record) Index(text []byte) int {
	return slices.IndexFunc(r.Names, func(n Name) bool { return bytes.Equal(n.Text, text) })
}

// A stored record is, with all but its numbers in unsigned varints:
//
//	its shape
//	twice its pool, plus one if its names differ in their revisions
//	its shape's variables, or else the count of its names and then each as a sized text
//	its latest revision
//	if they differ, how far each name's revision is behind that
type stored struct {
	shape     *shape // nil if its names are spelled out
	pool      uint32
	staggered bool
	// body starts with the variables, and runs on past the record.
	body []byte
}

// encoder holds the writer's memory for making a stored record.
type encoder struct {
	names     []name
	variables []*name
	spec, out []byte
}

// encode returns bytes that are valid until the next call.
func (t *Table) encode(r *Record) []byte {
	e := &t.encoder
	id := spelledOut
	if len(r.Names) <= maxShapeNames {
		e.names = slices.Grow(e.names[:0], len(r.Names))[:len(r.Names)]
		for i := range r.Names {
			e.names[i].set(r.Names[i].Text)
		}
		e.spec, e.variables = appendSpec(e.spec[:0], e.variables[:0], e.names)
		id = t.learn(e.spec)
	}
	latest, staggered := r.Names[0].Revision, uint64(0)
	for _, n := range r.Names {
		if n.Revision != latest {
			latest, staggered = max(latest, n.Revision), 1
		}
	}

	out := binary.AppendUvarint(e.out[:0], uint64(id))
	out = binary.AppendUvarint(out, uint64(r.Pool)<<1|staggered)
	if id == spelledOut {
		out = appendSpelled(out, r.Names)
	} else {
		out = appendVariables(out, e.variables)
	}
	out = binary.AppendUvarint(out, latest)
	if staggered != 0 {
		for _, n := range r.Names {
			out = binary.AppendUvarint(out, latest-n.Revision)
		}
	}
	e.out = out
	return out
}

func appendSpelled(dst []byte, names []Name) []byte {
	dst = binary.AppendUvarint(dst, uint64(len(names)))
	for _, n := range names {
		dst = fields.AppendSized(dst, n.Text)
	}
	return dst
}

func appendVariables(dst []byte, variables []*name) []byte {
	for _, v := range variables {
		dst = binary.LittleEndian.AppendUint64(dst, v.number)[:len(dst)+v.form.width()]
	}
	for _, v := range variables {
		if v.form.digits() == 0 {
			dst = fields.AppendSized(dst, v.local())
		}
	}
	return dst
}

// open reads the head of the record that data starts with. Its pool is zero if that is malformed.
func (v *view) open(data []byte) stored {
	const oneByte = 0x80
	var id, pool uint64
	if len(data) > 2 && data[0]|data[1] < oneByte {
		id, pool, data = uint64(data[0]), uint64(data[1]), data[2:]
	} else {
		in := fields.Reader{Rest: data}
		id = in.Number()
		pool = in.Number()
		data = in.Rest
	}
	if id >= uint64(len(v.shapes)) {
		return stored{}
	}
	return stored{shape: v.shapes[id], pool: uint32(pool >> 1), staggered: pool&1 != 0, body: data}
}

// spelled yields the names of a record that has no shape.
func (s *stored) spelled(yield func(int, []byte) bool) {
	in := fields.Reader{Rest: s.body}
	for i := range int(in.Number()) {
		if !yield(i, in.Sized()) {
			return
		}
	}
}

// indexOf returns the place of a name in the record, or -1.
func (s *stored) indexOf(n *name) int {
	if s.shape != nil {
		return s.shape.indexOf(n, s.body)
	}
	for i, text := range s.spelled {
		scheme, body, _ := CutScheme(text)
		if scheme == n.form.scheme() && bytes.Equal(body, n.body) {
			return i
		}
	}
	return -1
}

// appendKeys appends each of the record's keys once.
func (s *stored) appendKeys(keys []key) []key {
	start := len(keys)
	add := func(k key) {
		if !slices.Contains(keys[start:], k) {
			keys = append(keys, k)
		}
	}
	if s.shape != nil {
		for i := range s.shape.keyed {
			add(s.shape.key(&s.shape.keyed[i], s.body))
		}
		return keys
	}
	for _, text := range s.spelled {
		var n name
		n.set(text)
		add(n.key())
	}
	return keys
}

// skipNames returns a reader at the revisions, and the number of names.
func (s *stored) skipNames() (in fields.Reader, names int) {
	in.Rest = s.body
	var texts uint64
	if s.shape == nil {
		texts = in.Number()
		names = int(texts)
	} else {
		in.Bytes(uint64(s.shape.numberBytes))
		texts, names = uint64(s.shape.texts), len(s.shape.patterns)
	}
	for ; texts > 0 && !in.Failed; texts-- {
		in.Sized()
	}
	return in, names
}

// measure returns the size of the record that data starts with, and its number of names.
// The size is zero if it is malformed.
func (v *view) measure(data []byte) (s stored, size, names int) {
	s = v.open(data)
	in, names := s.skipNames()
	in.Number()
	for i := 0; s.staggered && i < names && !in.Failed; i++ {
		in.Number()
	}
	if in.Failed || s.pool == 0 || names == 0 {
		return stored{}, 0, 0
	}
	return s, len(data) - len(in.Rest), names
}

func (s *stored) decode(into *Record) {
	into.Pool, into.Names, into.texts = s.pool, into.Names[:0], into.texts[:0]
	if s.shape == nil {
		for _, text := range s.spelled {
			into.Names = append(into.Names, Name{Text: text})
		}
	} else {
		for i := range s.shape.patterns {
			start := len(into.texts)
			into.texts = s.shape.appendName(into.texts, &s.shape.patterns[i], s.body)
			into.Names = append(into.Names, Name{Text: slices.Clip(into.texts[start:])})
		}
	}
	in, _ := s.skipNames()
	latest := in.Number()
	for i := range into.Names {
		into.Names[i].Revision = latest
		if s.staggered {
			into.Names[i].Revision -= in.Number()
		}
	}
}

// affinity is the key of the first name.
func (s *stored) affinity() uint64 {
	if s.shape != nil {
		return uint64(s.shape.key(&s.shape.patterns[0], s.body))
	}
	var first name
	for _, text := range s.spelled {
		first.set(text)
		break
	}
	return uint64(first.key())
}

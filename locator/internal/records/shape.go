package records

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/diameter-slf/slf/locator/internal/fields"
)

// A record with more names, or with a new shape once so many are known, spells its names out.
const (
	maxShapeNames = 16
	maxShapes     = 1<<16 - 1
)

// shapeID counts from one, in the order in which shapes were learned.
type shapeID uint32

const spelledOut shapeID = 0

// shape is a record's names without their local parts. Those are its variables, and
// the record holds each once: first the numbers, and then the texts.
type shape struct {
	// spec is what is stored. For each name it has the form, the variable's number, and the domain.
	spec     string
	patterns []pattern
	// keyed has one pattern for each key.
	keyed       []pattern
	numberBytes int
	texts       int
}

type pattern struct {
	form form
	// at is the offset of its number, or how many texts come before its own.
	at     uint8
	domain string
	// salt is the domain's part in the key.
	salt uint64
}

// appendSpec also appends to variables the names that bring a new one.
func appendSpec(spec []byte, variables []*name, names []name) ([]byte, []*name) {
	for i := range names {
		n := &names[i]
		variable := slices.IndexFunc(variables, n.hasLocalOf)
		if variable < 0 {
			variable = len(variables)
			variables = append(variables, n)
		}
		spec = binary.AppendUvarint(spec, uint64(n.form))
		spec = append(spec, byte(variable))
		spec = fields.AppendSized(spec, n.domain())
	}
	return spec, variables
}

func (n *name) hasLocalOf(other *name) bool {
	if n.form.digits() != other.form.digits() || n.number != other.number {
		return false
	}
	return n.form.digits() > 0 || bytes.Equal(n.local(), other.local())
}

var errShape = errors.New("a shape is malformed")

func compile(spec []byte) (*shape, error) {
	s := &shape{spec: string(spec)}
	var variables []pattern
	for in := (fields.Reader{Rest: spec}); len(in.Rest) > 0; {
		p := pattern{form: form(in.Number())}
		variable := in.Number()
		p.domain = string(in.Sized())
		if in.Failed || p.form.scheme() >= Rule || p.form.digits() > maxDigits || len(s.patterns) == maxShapeNames {
			return nil, errShape
		}
		if variable == uint64(len(variables)) {
			variables = append(variables, s.addVariable(p.form))
		}
		if variable >= uint64(len(variables)) || variables[variable].form.digits() != p.form.digits() {
			return nil, errShape
		}
		p.at = variables[variable].at
		if p.form.digits() < minGlobalDigits {
			p.salt = xxhash.Sum64String(p.domain)
		}
		s.patterns = append(s.patterns, p)
		if !slices.ContainsFunc(s.keyed, p.hasKeyOf) {
			s.keyed = append(s.keyed, p)
		}
	}
	if len(s.patterns) == 0 {
		return nil, errShape
	}
	return s, nil
}

func (s *shape) addVariable(f form) pattern {
	if f.digits() == 0 {
		s.texts++
		return pattern{form: f, at: uint8(s.texts - 1)}
	}
	s.numberBytes += f.width()
	return pattern{form: f, at: uint8(s.numberBytes - f.width())}
}

func (p pattern) hasKeyOf(other pattern) bool {
	return p.form.digits() == other.form.digits() && p.at == other.at && p.salt == other.salt
}

// number and text read a pattern's variable from a record's body.
func (p *pattern) number(body []byte) (number uint64) {
	field := body[p.at:][:p.form.width()]
	if len(field) < 4 {
		for i, b := range field {
			number |= uint64(b) << (8 * i)
		}
		return number
	}
	// Two loads that overlap, since what follows a record may be being written.
	last := len(field) - 4
	return uint64(binary.LittleEndian.Uint32(field)) | uint64(binary.LittleEndian.Uint32(field[last:]))<<(8*last)
}

func (s *shape) text(p *pattern, body []byte) []byte {
	in := fields.Reader{Rest: body[s.numberBytes:]}
	for range p.at {
		in.Sized()
	}
	return in.Sized()
}

func (s *shape) key(p *pattern, body []byte) key {
	if p.form.digits() == 0 {
		return keyOf(p.form, xxhash.Sum64(s.text(p, body)), p.salt)
	}
	return keyOf(p.form, p.number(body), p.salt)
}

func (s *shape) appendName(dst []byte, p *pattern, body []byte) []byte {
	dst = append(dst, schemeTexts[p.form.scheme()]...)
	if p.form&hasPlus != 0 {
		dst = append(dst, '+')
	}
	if p.form.digits() == 0 {
		dst = append(dst, s.text(p, body)...)
	} else {
		dst = appendDigits(dst, p.number(body), p.form.digits())
	}
	return append(dst, p.domain...)
}

func (s *shape) indexOf(n *name, body []byte) int {
	for i := range s.patterns {
		p := &s.patterns[i]
		if p.form != n.form || p.domain != string(n.domain()) {
			continue
		}
		if p.form.digits() > 0 && p.number(body) == n.number {
			return i
		}
		if p.form.digits() == 0 && bytes.Equal(s.text(p, body), n.local()) {
			return i
		}
	}
	return -1
}

// learn returns the id of a shape, or spelledOut if there is no room for it.
func (t *Table) learn(spec []byte) shapeID {
	id := t.shapeIDs[string(spec)]
	if id != spelledOut || len(t.shapeIDs) == maxShapes {
		return id
	}
	learned, err := compile(spec)
	if err != nil { // it has a rule
		return spelledOut
	}
	return t.addShape(learned)
}

func (t *Table) addShape(s *shape) shapeID {
	next := *t.view.Load()
	id := shapeID(len(next.shapes))
	next.shapes = append(next.shapes, s)
	t.view.Store(&next)
	t.shapeIDs[s.spec] = id
	return id
}

package locator

import (
	"bytes"
	"encoding/binary"
	"math/bits"

	"github.com/diameter-slf/slf/locator/internal/fields"
)

// A batch is a flag byte and then rows: the server's number, the key and the user.
// A server's first row spells it out after its number.
//
// In opBatch the key and the user are sized strings. In opBatchPacked the user comes first, and
// each is given as its difference from the one before: subscribers' names differ in a few digits.
const batchMovesUsers = 1

func encodeBatch(op operation, rows []row, options BatchOptions) []byte {
	command := append(make([]byte, 0, len(rows)*typicalRow+3), commandVersion, byte(op), 0)
	if options.MoveUsers {
		command[2] = batchMovesUsers
	}
	numbers := map[string]int{}
	var before precedents
	for _, r := range rows {
		number, seen := numbers[r.server]
		if !seen {
			number = len(numbers)
			numbers[r.server] = number
		}
		command = binary.AppendUvarint(command, uint64(number))
		if !seen {
			command = fields.AppendSized(command, r.server)
		}
		if op == opBatch {
			command = fields.AppendSized(command, r.key)
			command = fields.AppendSized(command, r.user)
			continue
		}
		command = appendDifference(command, before.user, r.user)
		key := before.keyFor(r.user)
		command = appendDifference(command, *key, r.key)
		*key = r.key
	}
	return command
}

func decodeBatch(op operation, payload []byte) (rows []row, options BatchOptions, err error) {
	in := differenceReader{Reader: fields.Reader{Rest: payload}}
	options.MoveUsers = in.Number()&batchMovesUsers != 0
	rows = make([]row, 0, min(MaxBatch, len(payload)/8))
	var servers []string
	var before precedents
	for len(in.Rest) > 0 {
		server := in.Number()
		if server == uint64(len(servers)) {
			servers = append(servers, string(in.Sized()))
		} else if server > uint64(len(servers)) {
			in.Fail()
			break
		}
		if op == opBatch {
			rows = append(rows, row{server: servers[server], key: in.Sized(), user: in.Sized()})
			continue
		}
		user := in.after(before.user)
		key := before.keyFor(user)
		*key = in.after(*key)
		rows = append(rows, row{server: servers[server], key: *key, user: user})
	}
	return rows, options, errorOf(&in.Reader)
}

// precedents are what a row is compared with: the user before, and the key that had the same
// place among the rows of its user.
type precedents struct {
	user  []byte
	keys  [8][]byte
	place int
}

func (p *precedents) keyFor(user []byte) *[]byte {
	if len(user) > 0 && bytes.Equal(user, p.user) {
		p.place = min(p.place+1, len(p.keys)-1)
	} else {
		p.place = 0
	}
	p.user = user
	return &p.keys[p.place]
}

// A difference is zero for none. Otherwise it is one more than the length of the start that
// is the same, the length of the end that is the same, and what lies between as a sized string.
func appendDifference(dst, before, text []byte) []byte {
	if bytes.Equal(before, text) {
		return append(dst, 0)
	}
	start := sameStart(before, text)
	end := sameEnd(before[start:], text[start:])
	dst = binary.AppendUvarint(dst, uint64(start+1))
	dst = binary.AppendUvarint(dst, uint64(end))
	return fields.AppendSized(dst, text[start:len(text)-end])
}

const word = 8

func sameStart(a, b []byte) (n int) {
	for ; n+word <= min(len(a), len(b)); n += word {
		if differ := binary.LittleEndian.Uint64(a[n:]) ^ binary.LittleEndian.Uint64(b[n:]); differ != 0 {
			return n + bits.TrailingZeros64(differ)/8
		}
	}
	return n
}

func sameEnd(a, b []byte) (n int) {
	for ; n+word <= min(len(a), len(b)); n += word {
		endOfA, endOfB := a[len(a)-n-word:], b[len(b)-n-word:]
		if differ := binary.LittleEndian.Uint64(endOfA) ^ binary.LittleEndian.Uint64(endOfB); differ != 0 {
			return n + bits.LeadingZeros64(differ)/8
		}
	}
	return n
}

type differenceReader struct {
	fields.Reader
	texts []byte
}

func (r *differenceReader) after(before []byte) []byte {
	mark := r.Number()
	if mark == 0 {
		return before
	}
	start, end := mark-1, r.Number()
	middle := r.Sized()
	if start > uint64(len(before)) || end > uint64(len(before))-start {
		r.Fail()
		return nil
	}
	if size := len(before) + len(middle); size > cap(r.texts)-len(r.texts) {
		const block = 16 << 10
		r.texts = make([]byte, 0, max(size, block))
	}
	from := len(r.texts)
	r.texts = append(r.texts, before[:start]...)
	r.texts = append(r.texts, middle...)
	r.texts = append(r.texts, before[uint64(len(before))-end:]...)
	return r.texts[from:len(r.texts):len(r.texts)]
}

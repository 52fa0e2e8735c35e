package locator

import (
	"bytes"
	"encoding/binary"
	"errors"
	"strings"

	"github.com/diameter-slf/slf/raftstore"
)

// Mappings are written often, so their commands are not JSON, but unsigned varints
// and sized strings.

func appendSized[T string | []byte](dst []byte, field T) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(field))), field...)
}

// unpacker reads such fields. After an error they are all zero.
type unpacker struct {
	rest []byte
	err  error
}

func (u *unpacker) fail() {
	u.rest, u.err = nil, errors.New("a command or its result is malformed")
}

func (u *unpacker) number() uint64 {
	value, size := binary.Uvarint(u.rest)
	if size <= 0 {
		u.fail()
		return 0
	}
	u.rest = u.rest[size:]
	return value
}

func (u *unpacker) sized() []byte {
	size := u.number()
	if size > uint64(len(u.rest)) {
		u.fail()
		return nil
	}
	field := u.rest[:size:size]
	u.rest = u.rest[size:]
	return field
}

// opSetPacked is the key, the server and the user, and then any revision to compare with.
func encodeSet(c entryCommand) []byte {
	command := append(make([]byte, 0, 2*typicalRow), commandVersion, byte(opSetPacked))
	for _, field := range [...]string{c.Key, c.Server, c.User} {
		command = appendSized(command, field)
	}
	if c.IfRevision != nil {
		command = binary.AppendUvarint(command, uint64(*c.IfRevision))
	}
	return command
}

func decodeSet(payload []byte) (entryCommand, error) {
	u := unpacker{rest: payload}
	c := entryCommand{Key: string(u.sized()), Server: string(u.sized()), User: string(u.sized())}
	if len(u.rest) > 0 {
		c.IfRevision = new(raftstore.Revision(u.number()))
	}
	return c, u.err
}

// A packed entry starts with this, which no JSON does.
const packedEntryMark = 0

func encodeSetResult(e Entry, refusal error) ([]byte, error) {
	if refusal != nil {
		return raftstore.EncodeResult(e, refusal)
	}
	result := append(make([]byte, 0, 2*typicalRow), packedEntryMark)
	result = binary.AppendUvarint(result, uint64(e.Revision))
	for _, field := range [...]string{e.Identity, e.Server, e.User, strings.Join(e.Identities, identitySeparator)} {
		result = appendSized(result, field)
	}
	return result, nil
}

// decodeSetResult takes the result of opSet too, which a retry may be given.
func decodeSetResult(result []byte, err error) (Entry, error) {
	packed, isPacked := bytes.CutPrefix(result, []byte{packedEntryMark})
	if !isPacked {
		return raftstore.DecodeResult[Entry](result, err)
	}
	u := unpacker{rest: packed}
	e := Entry{Revision: raftstore.Revision(u.number())}
	e.Mapping = Mapping{Identity: string(u.sized()), Server: string(u.sized()), User: string(u.sized())}
	e.Identities = splitIdentities(u.sized())
	return e, u.err
}

// A batch is a flag byte and then rows: the server's number, the key and the user.
// A server's first row spells it out after its number.
const batchMovesUsers = 1

// typicalRow sizes buffers, in bytes.
const typicalRow = 48

func encodeBatch(rows []row, options BatchOptions) []byte {
	command := append(make([]byte, 0, len(rows)*typicalRow+3), commandVersion, byte(opBatch), 0)
	if options.MoveUsers {
		command[2] = batchMovesUsers
	}
	numbers := map[string]int{}
	for _, r := range rows {
		number, seen := numbers[r.server]
		if !seen {
			number = len(numbers)
			numbers[r.server] = number
		}
		command = binary.AppendUvarint(command, uint64(number))
		if !seen {
			command = appendSized(command, r.server)
		}
		command = appendSized(appendSized(command, r.key), r.user)
	}
	return command
}

func decodeBatch(payload []byte) (rows []row, options BatchOptions, err error) {
	u := unpacker{rest: payload}
	options.MoveUsers = u.number()&batchMovesUsers != 0
	rows = make([]row, 0, min(MaxBatch, len(payload)/8))
	var servers []string
	for len(u.rest) > 0 {
		server := u.number()
		if server == uint64(len(servers)) {
			servers = append(servers, string(u.sized()))
		} else if server > uint64(len(servers)) {
			u.fail()
			break
		}
		rows = append(rows, row{server: servers[server], key: u.sized(), user: u.sized()})
	}
	return rows, options, u.err
}

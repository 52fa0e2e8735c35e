package locator

import (
	"bytes"
	"encoding/binary"
	"errors"
	"strings"

	"github.com/diameter-slf/slf/locator/internal/fields"
	"github.com/diameter-slf/slf/raftstore"
)

// Mappings are written often, so their commands are not JSON, but unsigned varints
// and sized strings.

// errorOf says whether all was read well.
func errorOf(in *fields.Reader) error {
	if in.Failed {
		return errors.New("a command or its result is malformed")
	}
	return nil
}

// opSetPacked is the key, the server and the user, and then any revision to compare with.
func encodeSet(c entryCommand) []byte {
	command := append(make([]byte, 0, 2*typicalRow), commandVersion, byte(opSetPacked))
	for _, field := range [...]string{c.Key, c.Server, c.User} {
		command = fields.AppendSized(command, field)
	}
	if c.IfRevision != nil {
		command = binary.AppendUvarint(command, uint64(*c.IfRevision))
	}
	return command
}

func decodeSet(payload []byte) (entryCommand, error) {
	in := fields.Reader{Rest: payload}
	c := entryCommand{Key: string(in.Sized()), Server: string(in.Sized()), User: string(in.Sized())}
	if len(in.Rest) > 0 {
		c.IfRevision = new(raftstore.Revision(in.Number()))
	}
	return c, errorOf(&in)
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
		result = fields.AppendSized(result, field)
	}
	return result, nil
}

// decodeSetResult takes the result of opSet too, which a retry may be given.
func decodeSetResult(result []byte, err error) (Entry, error) {
	packed, isPacked := bytes.CutPrefix(result, []byte{packedEntryMark})
	if !isPacked {
		return raftstore.DecodeResult[Entry](result, err)
	}
	in := fields.Reader{Rest: packed}
	e := Entry{Revision: raftstore.Revision(in.Number())}
	e.Mapping = Mapping{Identity: string(in.Sized()), Server: string(in.Sized()), User: string(in.Sized())}
	e.Identities = splitIdentities(in.Sized())
	return e, errorOf(&in)
}

// typicalRow sizes buffers, in bytes.
const typicalRow = 48

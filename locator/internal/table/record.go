package table

import "encoding/binary"

// A record is, in unsigned varints: the key's length, the key, twice the pool
// plus one if there is an Extra, the revision, and Extra after its length. A
// record of pool zero deletes its key.
func appendRecord(dst, key []byte, v Value) []byte {
	dst = append(binary.AppendUvarint(dst, uint64(len(key))), key...)
	dst = binary.AppendUvarint(dst, uint64(v.Pool)<<1|uint64(min(1, len(v.Extra))))
	dst = binary.AppendUvarint(dst, v.Revision)
	if len(v.Extra) > 0 {
		dst = append(binary.AppendUvarint(dst, uint64(len(v.Extra))), v.Extra...)
	}
	return dst
}

// cutSized splits off bytes that follow their length. It returns nils if they are cut off.
func cutSized(b []byte) (field, rest []byte) {
	size, n := binary.Uvarint(b)
	if n <= 0 || size > uint64(len(b)-n) {
		return nil, nil
	}
	end := n + int(size)
	return b[n:end:end], b[end:]
}

func decodePool(value []byte) uint32 {
	pool, _ := binary.Uvarint(value)
	return uint32(pool >> 1)
}

// decodeValue reads what follows a key, and returns what follows the record.
func decodeValue(b []byte) (v Value, rest []byte, ok bool) {
	pool, n := binary.Uvarint(b)
	if n <= 0 {
		return Value{}, nil, false
	}
	revision, m := binary.Uvarint(b[n:])
	if m <= 0 {
		return Value{}, nil, false
	}
	v, rest = Value{Pool: uint32(pool >> 1), Revision: revision}, b[n+m:]
	if pool&1 != 0 {
		v.Extra, rest = cutSized(rest)
		return v, rest, v.Extra != nil
	}
	return v, rest, true
}

// decodeRecord reads the record at the start of log, and returns its size.
func decodeRecord(log []byte) (key []byte, v Value, size int, ok bool) {
	key, rest := cutSized(log)
	v, rest, ok = decodeValue(rest)
	return key, v, len(log) - len(rest), ok
}

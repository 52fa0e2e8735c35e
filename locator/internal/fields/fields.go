// Package fields writes and reads the unsigned varints and sized strings that the
// locator's commands and records are made of.
package fields

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
)

// AppendSized appends a field after its length.
func AppendSized[T string | []byte](dst []byte, field T) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(field))), field...)
}

// Reader reads fields from memory, which they share. Once it has failed they are all zero.
type Reader struct {
	Rest   []byte
	Failed bool
}

// Fail ends the reading.
func (r *Reader) Fail() { r.Rest, r.Failed = nil, true }

// Number reads an unsigned varint.
func (r *Reader) Number() uint64 {
	value, size := binary.Uvarint(r.Rest)
	if size <= 0 {
		r.Fail()
		return 0
	}
	r.Rest = r.Rest[size:]
	return value
}

// Bytes reads a field whose size is known.
func (r *Reader) Bytes(size uint64) []byte {
	if size > uint64(len(r.Rest)) {
		r.Fail()
		return nil
	}
	field := r.Rest[:size:size]
	r.Rest = r.Rest[size:]
	return field
}

// Sized reads a field after its length.
func (r *Reader) Sized() []byte { return r.Bytes(r.Number()) }

// ReadSize reads an unsigned varint from a stream.
func ReadSize(r *bufio.Reader, limit uint64) (int, error) {
	size, err := binary.ReadUvarint(r)
	if err == nil && size > limit {
		err = fmt.Errorf("a size of %d is above the limit of %d", size, limit)
	}
	return int(size), err
}

// ReadSized reads a field after its length from a stream.
func ReadSized(r *bufio.Reader, limit uint64) ([]byte, error) {
	size, err := ReadSize(r, limit)
	if err != nil {
		return nil, err
	}
	field := make([]byte, size)
	_, err = io.ReadFull(r, field)
	return field, err
}

// Package textfile reads text as people and their programs save it.
package textfile

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

// SampleSize is how much of a decoded file can be peeked at.
const SampleSize = 64 << 10

// ByteOrderMark is U+FEFF.
const ByteOrderMark = "\ufeff"

// Decode turns a file, gzipped or not, into UTF-8 with \n in its line ends.
func Decode(r io.Reader, encodingName string) (*bufio.Reader, error) {
	text, sample, err := peek(r)
	if err == nil && bytes.HasPrefix(sample, []byte("\x1f\x8b")) {
		var unzipped io.Reader
		if unzipped, err = gzip.NewReader(text); err == nil {
			text, sample, err = peek(unzipped)
		}
	}
	if err != nil {
		return nil, err
	}
	if bytes.HasPrefix(sample, []byte("PK\x03\x04")) || bytes.HasPrefix(sample, []byte("\xd0\xcf\x11\xe0")) {
		return nil, errors.New("this is a spreadsheet or an archive; save it as CSV")
	}
	charset, err := charsetOf(sample, encodingName)
	if err == nil && charset != nil {
		text, sample, err = peek(transform.NewReader(text, charset.NewDecoder()))
	}
	if err != nil {
		return nil, err
	}
	for bytes.HasPrefix(sample, []byte(ByteOrderMark)) {
		sample = sample[len(ByteOrderMark):]
		_, _ = text.Discard(len(ByteOrderMark)) // it is buffered
	}
	if endsLinesWithReturns(sample) {
		return bufio.NewReaderSize(returnsAsNewlines{text}, SampleSize), nil
	}
	return text, nil
}

func peek(r io.Reader) (*bufio.Reader, []byte, error) {
	buffered := bufio.NewReaderSize(r, SampleSize)
	sample, err := buffered.Peek(SampleSize)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return buffered, sample, err
}

// charsetOf returns nil for UTF-8. What the file says of itself beats the name.
func charsetOf(sample []byte, name string) (encoding.Encoding, error) {
	starts := func(prefix string) bool { return bytes.HasPrefix(sample, []byte(prefix)) }
	switch {
	case starts(ByteOrderMark):
		return nil, nil
	case starts("\xff\xfe\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM), nil
	case starts("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM), nil
	case starts("\xff\xfe"), len(sample) > 1 && sample[0] != 0 && sample[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), nil
	case starts("\xfe\xff"), len(sample) > 1 && sample[0] == 0 && sample[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), nil
	case name == "":
		return nil, nil
	}
	if charset, err := htmlindex.Get(name); err == nil {
		return charset, nil
	}
	if charset, err := ianaindex.IANA.Encoding(name); err == nil && charset != nil {
		return charset, nil
	}
	return nil, fmt.Errorf("the encoding %q is not known; try windows-1252, iso-8859-2, windows-1251 or shift_jis", name)
}

// endsLinesWithReturns goes by the first line, since a quoted cell further on may hold a newline.
func endsLinesWithReturns(sample []byte) bool {
	end := bytes.IndexAny(sample, "\r\n")
	return end >= 0 && !bytes.HasPrefix(bytes.TrimLeft(sample[end:], "\r"), []byte("\n"))
}

type returnsAsNewlines struct{ io.Reader }

func (r returnsAsNewlines) Read(b []byte) (int, error) {
	n, err := r.Reader.Read(b)
	for i, c := range b[:n] {
		if c == '\r' {
			b[i] = '\n'
		}
	}
	return n, err
}

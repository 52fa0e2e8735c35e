// Package packed takes tables out of compressed files, archives and workbooks, and puts them in.
package packed

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/klauspost/compress/zstd"
)

const (
	// MaxUnpacked is the most that a compressed file may hold.
	MaxUnpacked = 256 << 30
	// maxWindow is the memory that a zstd stream may ask for, as in the zstd program.
	maxWindow = 128 << 20
	// maxLayers is the number of containers around a table, as in a workbook in a zip.
	maxLayers  = 3
	bufferSize = 256 << 10
)

// Choice picks the table where a file has several.
type Choice struct {
	// Member is a file in a zip, and Sheet one of a workbook.
	Member, Sheet string
}

// Table is the text of the table in a file.
type Table struct {
	io.Reader
	cancel context.CancelFunc
	done   chan struct{}
	notes  []string
}

// Open tells a file's form by its first bytes. A read of the table ends when ctx does.
func Open(ctx context.Context, file io.Reader, choice Choice) *Table {
	ctx, cancel := context.WithCancel(ctx)
	text, w := cancellablePipe(ctx)
	table := &Table{Reader: text, cancel: cancel, done: make(chan struct{})}
	go func() {
		defer close(table.done)
		u := unpacker{out: w, choice: choice, limit: MaxUnpacked}
		w.CloseWithError(u.unpack(interruptible(ctx, file), 0))
		table.notes = u.notes
	}()
	return table
}

// End removes any temporary files, and returns notes on what was passed over.
func (t *Table) End() []string {
	t.cancel()
	<-t.done
	return t.notes
}

func cancellablePipe(ctx context.Context) (*io.PipeReader, *io.PipeWriter) {
	r, w := io.Pipe()
	context.AfterFunc(ctx, func() { w.CloseWithError(ctx.Err()) })
	return r, w
}

// sectionOf returns a regular file's content, or nil for anything else.
func sectionOf(r io.Reader) *io.SectionReader {
	file, isFile := r.(*os.File)
	if !isFile {
		return nil
	}
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() {
		return nil
	}
	at, err := file.Seek(0, io.SeekCurrent)
	if err != nil {
		return nil
	}
	return io.NewSectionReader(file, at, info.Size()-at)
}

// interruptible keeps a silent pipe or terminal from holding up the end of a command.
func interruptible(ctx context.Context, file io.Reader) io.Reader {
	if section := sectionOf(file); section != nil {
		return section
	}
	r, w := cancellablePipe(ctx)
	go func() {
		_, err := io.Copy(w, file)
		w.CloseWithError(err)
	}()
	return r
}

type unpacker struct {
	out    io.Writer
	choice Choice // what is used of it is cleared
	limit  int64
	notes  []string
}

// refused holds the forms that are known and not read, by where their marks stand.
var refused = []struct {
	offset      int
	mark, cause string
}{
	{0, "\xd0\xcf\x11\xe0", "this is an .xls workbook, or one with a password; save it as plain .xlsx or as CSV"},
	{0, "\xfd7zXZ\x00", "xz is not read; unpack the file first, as with xz -dc FILE | slf ... import -"},
	{0, "7z\xbc\xaf\x27\x1c", "7z archives are not read; unpack the file first"},
	{0, "Rar!\x1a\x07", "RAR archives are not read; unpack the file first"},
	{0, "%PDF-", "this is a PDF document, and no table"},
	{257, "ustar\x00", "tar archives are not read; unpack the file first, as with tar -xOf FILE | slf ... import -"},
	{257, "ustar  \x00", "tar archives are not read; unpack the file first, as with tar -xOf FILE | slf ... import -"},
}

func (u *unpacker) unpack(file io.Reader, layers int) error {
	const markedBytes = 512
	in := bufio.NewReaderSize(file, bufferSize)
	start, err := in.Peek(markedBytes)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	} else if layers > maxLayers {
		return fmt.Errorf("the table is packed more than %d times", maxLayers)
	}
	has := func(offset int, mark string) bool {
		return bytes.HasPrefix(start[min(offset, len(start)):], []byte(mark))
	}
	for _, form := range refused {
		if has(form.offset, form.mark) {
			return errors.New(form.cause)
		}
	}
	switch {
	case has(0, "\x1f\x8b"):
		text, err := gzip.NewReader(in)
		if err != nil {
			return damaged("gzip", err)
		}
		return u.expand("gzip", text, layers)
	case has(0, "BZh") && (has(4, "1AY&SY") || has(4, "\x17rE8P\x90")): // a block, or the end
		return u.expand("bzip2", bzip2.NewReader(in), layers)
	case has(0, "\x28\xb5\x2f\xfd"), has(1, "\x2a\x4d\x18"): // a frame, or one to be skipped
		text, err := zstd.NewReader(in, zstd.WithDecoderMaxWindow(maxWindow), zstd.WithDecoderConcurrency(1))
		if err != nil {
			return err
		}
		defer text.Close()
		return u.expand("zstd", text, layers)
	case has(0, "PK\x03\x04"), has(0, "PK\x05\x06"):
		if section, isSection := file.(*io.SectionReader); isSection {
			return u.unzip(io.NewSectionReader(section, 0, section.Size()), layers)
		}
		return u.unzipStream(in, layers)
	}
	if err := u.checkChoiceUsed(); err != nil {
		return err
	}
	_, err = io.CopyBuffer(u.out, struct{ io.Reader }{in}, make([]byte, bufferSize))
	return err
}

func (u *unpacker) checkChoiceUsed() error {
	if u.choice.Member != "" {
		return errors.New("--member is for a zip archive, and this is none")
	} else if u.choice.Sheet != "" {
		return errors.New("--sheet is for a workbook, and this is none")
	}
	return nil
}

func (u *unpacker) expand(form string, text io.Reader, layers int) error {
	return u.unpack(&expansion{text: text, form: form, limit: u.limit}, layers+1)
}

// expansion is what a decompressor yields. It is bounded, and its errors name it.
type expansion struct {
	text        io.Reader
	form        string
	size, limit int64
}

func (e *expansion) Read(b []byte) (int, error) {
	n, err := e.text.Read(b)
	e.size += int64(n)
	switch {
	case e.size > e.limit:
		return 0, fmt.Errorf("the %s data holds more than %d bytes; split the file", e.form, e.limit)
	case err == nil, errors.Is(err, io.EOF):
		return n, err
	case errors.Is(err, zstd.ErrWindowSizeExceeded), errors.Is(err, zstd.ErrDecoderSizeExceeded):
		return n, fmt.Errorf("the zstd data needs a window of more than %d MiB; unpack the file first", maxWindow>>20)
	default:
		return n, damaged(e.form, err)
	}
}

func damaged(form string, err error) error {
	return fmt.Errorf("the %s data is damaged or cut off: %w", form, err)
}

package packed

import (
	"cmp"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"github.com/klauspost/compress/zstd"

	"github.com/diameter-slf/slf/cmd/slf/internal/workbook"
	"github.com/diameter-slf/slf/locator/tabular"
)

// XLSX is the format of a workbook, which is made here from an export in CSV.
const XLSX tabular.Format = "xlsx"

// The endings that promise a compression or a format that is not written.
var (
	otherPackings = strings.Fields(".zip .bz2 .bz .xz .lzma .lz .lz4 .br .z " +
		".7z .rar .tar .tgz .tbz2 .txz .gpg .pgp .age")
	otherFormats = strings.Fields(".xls .xlsm .xlsb .xltx .ods .fods .numbers .xml .html .htm .yaml .yml .toml .ldif " +
		".parquet .avro .orc .arrow .feather .sql .sqlite .db .dbf .mdb .pdf .doc .docx .odt .rtf .md .cbor")
)

// Target is the form of an export.
type Target struct {
	format      tabular.Format
	compression string
}

// TargetOf goes by a file's name. A format that is not empty overrides that of the name, but not its compression.
func TargetOf(name string, format tabular.Format) (Target, error) {
	var t Target
	name = strings.ToLower(name)
	if ending := filepath.Ext(name); slices.Contains([]string{".gz", ".gzip", ".zst", ".zstd"}, ending) {
		t.compression, name = ending, strings.TrimSuffix(name, ending)
	}
	ending := filepath.Ext(name)
	named := tabular.FormatOf(name)
	if ending == ".xlsx" {
		named = XLSX
	}
	t.format = cmp.Or(format, named)
	switch {
	case t.format != XLSX && t.format.Check() != nil:
		return t, fmt.Errorf("the format %.20q is none of csv, tsv, jsonl and xlsx", string(t.format))
	case slices.Contains(otherPackings, ending):
		return t, fmt.Errorf("%s files are not written; a name that ends in .gz or .zst is compressed", ending)
	case slices.Contains(otherFormats, ending) && format == "":
		return t, fmt.Errorf("%s files are not written; end the name in .csv, .tsv, .jsonl or .xlsx", ending)
	case named == XLSX && t.format != XLSX:
		return t, fmt.Errorf("a file that is named .xlsx cannot be %s", t.format)
	default:
		return t, nil
	}
}

// IsWorkbook reports whether the target is one.
func (t Target) IsWorkbook() bool { return t.format == XLSX }

// Write has export write to w. In a workbook, the columns named as figures hold numbers.
func (t Target) Write(w io.Writer, export func(io.Writer, tabular.Format) error, figures ...string) (err error) {
	if t.compression != "" {
		compressor, failure := newCompressor(w, t.compression)
		if failure != nil {
			return failure
		}
		defer func() { err = errors.Join(err, compressor.Close()) }()
		w = compressor
	}
	if !t.IsWorkbook() {
		return export(w, t.format)
	}
	text, sink := io.Pipe()
	done := make(chan struct{})
	go func() {
		defer close(done)
		sink.CloseWithError(export(sink, tabular.CSV))
	}()
	err = workbook.FromCSV(w, text, figures...)
	text.CloseWithError(err)
	<-done
	return err
}

func newCompressor(w io.Writer, ending string) (io.WriteCloser, error) {
	if strings.HasPrefix(ending, ".gz") {
		return gzip.NewWriter(w), nil
	}
	return zstd.NewWriter(w)
}

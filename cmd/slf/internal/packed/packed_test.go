package packed

import (
	"archive/zip"
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/diameter-slf/slf/internal/textfile"
	"github.com/diameter-slf/slf/locator/tabular"
	. "github.com/diameter-slf/slf/scripts/testkit"
)

const table = "imsi,hss\n"

var bzipped = string(Must(hex.DecodeString(
	"425a683931415926535993e74f39000002518000100004006208002000220da6a0c01a408be2ee48a70a12127ce9e720")))

// written is text as an export to that name has it.
func written(t *testing.T, name, text string) string {
	var file bytes.Buffer
	Check(t, Must(TargetOf(name, "")).Write(&file, func(w io.Writer, _ tabular.Format) error {
		_, err := io.WriteString(w, text)
		return err
	}))
	return file.String()
}

// zipped takes names and contents in turn.
func zipped(t *testing.T, members ...string) string {
	var file bytes.Buffer
	archive := zip.NewWriter(&file)
	for member := range slices.Chunk(members, 2) {
		Must(io.WriteString(Must(archive.Create(member[0])), member[1]))
	}
	Check(t, archive.Close())
	return file.String()
}

func textOf(t *testing.T, file io.Reader, choice Choice) (string, error) {
	table := Open(t.Context(), file, choice)
	defer table.End()
	text, err := io.ReadAll(table)
	return strings.TrimPrefix(string(text), textfile.ByteOrderMark), err
}

func TestEachFormIsReadFromAFileAndFromAStream(t *testing.T) {
	for name, content := range map[string]string{
		"plain":               table,
		"gzip":                written(t, "t.GZ", table),
		"zstd":                written(t, "t.zst", table),
		"zstd in two frames":  written(t, "t.zst", table[:4]) + written(t, "t.zst", table[4:]),
		"bzip2":               bzipped,
		"zip":                 zipped(t, "t", table),
		"zip with companions": zipped(t, "a/", "", "a/t.csv", table, "__MACOSX/a/._t.csv", "x", "README.txt", "x"),
		"workbook":            written(t, "t.xlsx", table),
		"workbook, gzipped":   written(t, "t.xlsx.gz", table),
		"workbook in a zip":   zipped(t, "t.xlsx", written(t, "t.xlsx", table)),
	} {
		Equal(t, name, content == table, name == "plain")
		Equal(t, name, Must(textOf(t, strings.NewReader(content), Choice{})), table)
		path := filepath.Join(t.TempDir(), "file")
		Check(t, os.WriteFile(path, []byte(content), 0o600))
		file := Must(os.Open(path))
		Equal(t, name, Must(textOf(t, file, Choice{})), table)
		Check(t, file.Close())
	}
	several := zipped(t, "east.csv", "x", "d/west.csv", table)
	Equal(t, "a chosen member", Must(textOf(t, strings.NewReader(several), Choice{Member: "west.csv"})), table)
}

func TestWhatIsNotReadIsExplained(t *testing.T) {
	cutOff := func(file string) string { return file[:len(file)-6] }
	nested := table
	for range maxLayers + 1 {
		nested = written(t, "t.gz", nested)
	}
	for _, c := range []struct {
		file   string
		choice Choice
		cause  string
	}{
		{zipped(t, "a.csv", table, "b.csv", table), Choice{}, `["a.csv" "b.csv"]; choose one with --member`},
		{zipped(t, "a.csv", table), Choice{Member: "b.csv"}, "choose one with --member"},
		{zipped(t), Choice{}, "empty"},
		{zipped(t, "mimetype", "x", "content.xml", "x"), Choice{}, "save it as .xlsx"},
		{zipped(t, "xl/workbook.xml", "<"), Choice{}, "workbook"},
		{table, Choice{Sheet: "East"}, "--sheet is for a workbook"},
		{written(t, "t.xlsx", table), Choice{Member: "a"}, "--member is for a zip"},
		{"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", Choice{}, ".xls"},
		{written(t, "t.gz", strings.Repeat("\x00", 257)+"ustar\x00"), Choice{}, "tar archives"},
		{cutOff(written(t, "t.zst", table)), Choice{}, "zstd data is damaged or cut off"},
		{cutOff(written(t, "t.gz", table)), Choice{}, "gzip data is damaged or cut off"},
		{cutOff(bzipped), Choice{}, "bzip2 data is damaged or cut off"},
		{cutOff(zipped(t, "t", table)), Choice{}, "zip data is damaged or cut off"},
		{"\x28\xb5\x2f\xfd\x00\xa8\x01\x00\x00", Choice{}, "window of more than 128 MiB"},
		{nested, Choice{}, "packed more than 3 times"},
	} {
		_, err := textOf(t, strings.NewReader(c.file), c.choice)
		Fails(t, err, c.cause)
	}
	small := unpacker{out: io.Discard, limit: int64(len(table)) - 1}
	Fails(t, small.unpack(strings.NewReader(bzipped), 0), "holds more than 8 bytes")
}

func TestASilentStreamIsInterrupted(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	silent, w := io.Pipe()
	table := Open(ctx, silent, Choice{})
	cancel()
	_, err := io.ReadAll(table)
	Equal(t, "cancelled", errors.Is(err, context.Canceled), true)
	table.End()
	Check(t, w.Close())
}

func TestTargetOf(t *testing.T) {
	for name, want := range map[string]Target{
		"-": {tabular.CSV, ""}, "table.2024-05": {tabular.CSV, ""}, "t.txt": {tabular.CSV, ""}, "T.XLSX": {XLSX, ""},
		"t.jsonl.zst": {tabular.JSONLines, ".zst"}, "t.tsv.gz": {tabular.TSV, ".gz"}, "a.zip/t": {tabular.CSV, ""},
	} {
		Equal(t, name, Must(TargetOf(name, "")), want)
	}
	Equal(t, "a named format", Must(TargetOf("t.xls", tabular.TSV)), Target{tabular.TSV, ""})
	for _, name := range []string{"t.xls", "t.ods", "t.csv.bz2", "t.zip", "t.tar.gz", "t.xml.zst", "t.parquet"} {
		_, err := TargetOf(name, "")
		Fails(t, err, "are not written")
	}
	_, err := TargetOf("t.xlsx", tabular.CSV)
	Fails(t, err, "cannot be csv")
	_, err = TargetOf("t", "xml")
	Fails(t, err, "none of csv, tsv, jsonl and xlsx")
}

func TestAFailedExportMakesNoWorkbook(t *testing.T) {
	var file bytes.Buffer
	err := Target{format: XLSX}.Write(&file, func(w io.Writer, _ tabular.Format) error {
		Must(io.WriteString(w, table))
		return errors.New("the node has gone")
	})
	Fails(t, err, "the node has gone")
	Equal(t, "bytes written", file.Len(), 0)
}

package workbook

import (
	"bytes"
	"io"
	"strings"
	"testing"

	"github.com/xuri/excelize/v2"

	"github.com/diameter-slf/slf/internal/textfile"
	. "github.com/diameter-slf/slf/scripts/testkit"
)

// textOf returns a sheet as CSV, and then the notes.
func textOf(book []byte, sheet string) (string, error) {
	var text strings.Builder
	var notes string
	file := io.NewSectionReader(bytes.NewReader(book), 0, int64(len(book)))
	err := ToCSV(&text, file, sheet, func(note string) { notes += note })
	return strings.TrimPrefix(text.String(), textfile.ByteOrderMark) + notes, err
}

func saved(book *excelize.File) []byte { return Must(book.WriteToBuffer()).Bytes() }

func TestNumbersAreReadAsTheyAreStored(t *testing.T) {
	custom := func(code string) excelize.Style { return excelize.Style{CustomNumFmt: &code} }
	for _, c := range []struct {
		stored string
		style  excelize.Style
		want   string
	}{
		{"999999999999999", excelize.Style{}, "999999999999999"},
		{"2.62010000000001E+14", excelize.Style{Font: &excelize.Font{Bold: true}}, "262010000000001"},
		{"262010000000001", excelize.Style{NumFmt: 11}, "262010000000001"},
		{"15550100", excelize.Style{NumFmt: 4}, "15550100"},
		{"262010000000001", custom("0.00E+00"), "262010000000001"},
		{"1010123456789", custom("000000000000000"), "001010123456789"},
		{"999999999999999", custom("000000000000000"), "999999999999999"},
		{"442079460000", custom(`\+0`), "+442079460000"},
		{"45292", custom("yyyy-mm-dd"), "2024-01-01"},
		{"8.9001000000000113E+18", excelize.Style{}, "8.90010000000001E+18"},
	} {
		book := excelize.NewFile()
		Check(t, book.SetCellDefault("Sheet1", "A1", c.stored))
		Check(t, book.SetCellStyle("Sheet1", "A1", "A1", Must(book.NewStyle(&c.style))))
		Equal(t, c.stored, Must(textOf(saved(book), "")), c.want+"\n")
	}
}

func TestSheetsAreChosen(t *testing.T) {
	book := excelize.NewFile()
	_, err := textOf(saved(book), "")
	Fails(t, err, "empty")
	for _, name := range []string{"East", "West"} {
		Must(book.NewSheet(name))
		Check(t, book.SetSheetRow(name, "B3", &[]string{name, "a,\nb"}))
	}
	_, err = textOf(saved(book), "")
	Fails(t, err, `["East" "West"]`, "--sheet")
	_, err = textOf(saved(book), "North")
	Fails(t, err, `no sheet "North"`)
	Equal(t, "by name", Must(textOf(saved(book), "west")), "\n\n,West,\"a, b\"\n")
	Check(t, book.SetSheetVisible("West", false))
	Check(t, book.SetCellStr("Sheet1", "A1", "A covering note"))
	Contains(t, Must(textOf(saved(book), "")), ",East,", `not read: ["West" "Sheet1"]`)
}

func TestWrittenCellsStayText(t *testing.T) {
	var file bytes.Buffer
	const export = "user,seconds\n'=1+1,7\n00101,\n''=x,\n'#x,\n_x0041_<&,\n"
	Check(t, FromCSV(&file, strings.NewReader(export), "seconds"))
	Equal(t, "read again", Must(textOf(file.Bytes(), "")), "user,seconds\n=1+1,7\n00101\n''=x\n'#x\n_x0041_<&\n")
	book := Must(excelize.OpenReader(&file))
	Equal(t, "formula", Must(book.GetCellFormula("Sheet1", "A2")), "")
	Equal(t, "digits", Must(book.GetCellType("Sheet1", "A3")), excelize.CellTypeInlineString)
	Equal(t, "a figure", Must(book.GetCellType("Sheet1", "B2")), excelize.CellTypeUnset)
}

func TestWhatASheetCannotHoldIsRefused(t *testing.T) {
	const maxRows = 3
	Check(t, fromCSV(io.Discard, strings.NewReader("a\n1\n2\n"), nil, maxRows))
	for export, cause := range map[string]string{
		"a\n1\n2\n3\n": "a sheet holds 3 rows",
		"a\nb\x01\n":   "cannot hold the characters",
		"a\n" + strings.Repeat("b", excelize.TotalCellChars+1): "row 2: a cell holds 32767",
	} {
		Fails(t, fromCSV(io.Discard, strings.NewReader(export), nil, maxRows), cause)
	}
}

package workbook

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/xuri/excelize/v2"
)

const (
	columnWidth = 28
	// textFormat is "@", under which a cell stays text also when it is edited.
	textFormat = 49
)

// FromCSV writes an export as a workbook of one sheet. All cells are text, but
// for those of the columns that are named as figures.
func FromCSV(w io.Writer, export io.Reader, figures ...string) error {
	return fromCSV(w, export, figures, excelize.TotalRows)
}

func fromCSV(w io.Writer, export io.Reader, figures []string, maxRows int) (err error) {
	book := excelize.NewFile()
	defer func() { err = errors.Join(err, book.Close()) }()
	records := csv.NewReader(export)
	header, err := records.Read()
	if err != nil {
		return err
	}
	sheet, err := newSheet(book, header, figures)
	if err != nil {
		return err
	}
	for number, record := 1, header; ; number++ {
		if number > maxRows {
			return fmt.Errorf("a sheet holds %d rows, and there are more; export to .csv or .csv.zst", maxRows)
		}
		if err := sheet.write(number, record); err != nil {
			return fmt.Errorf("row %d: %w", number, err)
		}
		record, err = records.Read()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
	}
	if err := sheet.stream.Flush(); err != nil {
		return err
	}
	return book.Write(w)
}

type sheet struct {
	stream    *excelize.StreamWriter
	textStyle int
	isFigure  []bool
}

func newSheet(book *excelize.File, header, figures []string) (*sheet, error) {
	stream, err := book.NewStreamWriter(book.GetSheetName(0))
	if err != nil {
		return nil, err
	}
	textStyle, err := book.NewStyle(&excelize.Style{NumFmt: textFormat})
	if err != nil {
		return nil, err
	}
	s := &sheet{stream: stream, textStyle: textStyle}
	for _, name := range header {
		s.isFigure = append(s.isFigure, slices.Contains(figures, name))
	}
	return s, errors.Join(
		stream.SetColStyle(1, len(header), textStyle), // for the rows that the user adds
		stream.SetColWidth(1, len(header), columnWidth),
		stream.SetPanes(&excelize.Panes{Freeze: true, YSplit: 1, TopLeftCell: "A2", ActivePane: "bottomLeft"}))
}

func (s *sheet) write(number int, record []string) error {
	cells := make([]any, len(record))
	for i, text := range record {
		if text == "" {
			continue
		}
		text = unguard(text)
		if err := checkFits(text); err != nil {
			return err
		}
		cells[i] = excelize.Cell{StyleID: s.textStyle, Value: text}
		if s.isFigure[i] {
			if figure, err := strconv.Atoi(text); err == nil {
				cells[i] = figure
			}
		}
	}
	return s.stream.SetRow("A"+strconv.Itoa(number), cells)
}

// unguard removes the apostrophe that keeps a cell of CSV from being a formula; a cell
// of text needs none. It stays before # and before another apostrophe, where an import removes it.
func unguard(cell string) string {
	if len(cell) > 1 && cell[0] == '\'' && strings.IndexByte("=+-@\t\r", cell[1]) >= 0 {
		return cell[1:]
	}
	return cell
}

// checkFits refuses what the library would cut off or replace.
func checkFits(text string) error {
	isControl := func(r rune) bool { return r < ' ' && r != '\t' && r != '\n' && r != '\r' }
	if !utf8.ValidString(text) || strings.ContainsFunc(text, isControl) {
		return fmt.Errorf("a workbook cannot hold the characters of %.60q; export to .csv or .jsonl", text)
	}
	if len(text) > excelize.TotalCellChars && len(utf16.Encode([]rune(text))) > excelize.TotalCellChars {
		return fmt.Errorf("a cell holds %d characters, and %.60q has more; export to .csv or .jsonl",
			excelize.TotalCellChars, text)
	}
	return nil
}

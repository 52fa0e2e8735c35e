// Package workbook turns a sheet of an .xlsx workbook into CSV, and CSV into a workbook.
package workbook

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/xuri/excelize/v2"

	"github.com/diameter-slf/slf/internal/textfile"
)

const (
	// MaxSize is the largest workbook that is read, since it is held in memory.
	MaxSize = 256 << 20
	// MaxUnpacked is the most that its parts may hold together.
	MaxUnpacked = 1 << 30
)

// ToCSV writes the named sheet, or else the only visible one with a table; then note is told
// of the others that hold anything. A row's line is its number in the sheet.
func ToCSV(w io.Writer, file *io.SectionReader, sheet string, note func(string)) (err error) {
	if file.Size() > MaxSize {
		return fmt.Errorf("the workbook is larger than %d MiB; save it as CSV", MaxSize>>20)
	}
	book, err := excelize.OpenReader(file, excelize.Options{UnzipSizeLimit: MaxUnpacked})
	if book != nil {
		defer func() { err = errors.Join(err, book.Close()) }()
	}
	if err != nil {
		return fmt.Errorf("cannot read the workbook, which may hold up to %d MiB unpacked: %w", MaxUnpacked>>20, err)
	}
	sheet, err = chooseSheet(book, sheet, note)
	if err != nil {
		return err
	}
	dropLossyFormats(book)
	// The mark says that the text is UTF-8, whatever code page the user has named.
	if _, err := io.WriteString(w, textfile.ByteOrderMark); err != nil {
		return err
	}
	records := csv.NewWriter(w)
	oneLine := strings.NewReplacer("\r\n", " ", "\n", " ", "\r", " ")
	err = eachRow(book, sheet, func(cells []string) error {
		for i, cell := range cells {
			cells[i] = oneLine.Replace(cell)
		}
		return records.Write(cells)
	})
	records.Flush()
	if err != nil {
		return err
	}
	return records.Error()
}

func eachRow(book *excelize.File, sheet string, visit func(cells []string) error) error {
	rows, err := book.Rows(sheet)
	if err != nil {
		return fmt.Errorf("sheet %q: %w", sheet, err)
	}
	defer func() { _ = rows.Close() }() // it was only read
	for rows.Next() {
		cells, err := rows.Columns()
		if err != nil {
			return fmt.Errorf("sheet %q: %w", sheet, err)
		}
		if err := visit(cells); err != nil {
			return err
		}
	}
	return rows.Error()
}

// dropLossyFormats has numbers read as they are stored, and not as 1.55E+10 or 15,550,100.
// Dates stay dates, and a format such as 000000000000000 still gives an IMSI its leading zeros.
func dropLossyFormats(book *excelize.File) {
	const unassignedFormat = 163 // the last of the ids that are kept for built-in formats
	if book.Styles == nil || book.Styles.CellXfs == nil {
		return
	}
	for i := range book.Styles.CellXfs.Xf {
		style, err := book.GetStyle(i)
		if err != nil || !keepsFormat(style) {
			book.Styles.CellXfs.Xf[i].NumFmtID = new(unassignedFormat)
		}
	}
}

func keepsFormat(style *excelize.Style) bool {
	const firstDate, lastDate = 14, 22 // ECMA-376 part 1, §18.8.30
	if style.CustomNumFmt == nil {
		return style.NumFmt >= firstDate && style.NumFmt <= lastDate
	}
	code := strings.ToLower(*style.CustomNumFmt)
	padsWithZeros := strings.Trim(strings.TrimLeft(code, `\"+`), "0") == "" && strings.Contains(code, "0")
	return padsWithZeros || strings.Contains(code, "yy")
}

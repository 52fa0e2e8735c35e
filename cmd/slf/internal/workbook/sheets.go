package workbook

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/xuri/excelize/v2"
)

// content is what a sheet holds, from the least to the most likely to be meant.
type content int

const (
	nothing content = iota
	hidden
	oneColumn // such as a covering note
	table
)

// A sheet is judged by this many rows that are not empty.
const sampleRows = 100

var errSeenEnough = errors.New("the sample is complete")

func contentOf(book *excelize.File, sheet string) (content, error) {
	found, rows := nothing, 0
	err := eachRow(book, sheet, func(cells []string) error {
		filled := slices.DeleteFunc(cells, func(cell string) bool { return strings.TrimSpace(cell) == "" })
		if len(filled) > 1 {
			found = table
		} else if len(filled) == 1 {
			found = oneColumn
			rows++
		}
		if found == table || rows == sampleRows {
			return errSeenEnough
		}
		return nil
	})
	if err != nil && !errors.Is(err, errSeenEnough) {
		return nothing, err
	}
	visible, err := book.GetSheetVisible(sheet)
	if !visible {
		found = min(found, hidden)
	}
	return found, err
}

func chooseSheet(book *excelize.File, name string, note func(string)) (string, error) {
	all := book.GetSheetList()
	if name != "" {
		if !slices.ContainsFunc(all, func(sheet string) bool { return strings.EqualFold(sheet, name) }) {
			return "", fmt.Errorf("--sheet: the workbook has no sheet %q, only %q", name, all)
		}
		return name, nil
	}
	var sheets [table + 1][]string
	best := nothing
	for _, sheet := range all {
		found, err := contentOf(book, sheet)
		if err != nil {
			return "", err
		}
		sheets[found] = append(sheets[found], sheet)
		best = max(best, found)
	}
	if best == nothing {
		return "", errors.New("the workbook is empty")
	} else if best == hidden || len(sheets[best]) > 1 {
		return "", fmt.Errorf("the workbook has the sheets %q; choose one with --sheet", sheets[best])
	}
	if others := slices.Concat(sheets[hidden:best]...); len(others) > 0 {
		note(fmt.Sprintf("these sheets are not read: %q", others))
	}
	return sheets[best][0], nil
}

package tabular

import (
	"bytes"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// formulaErrors stand in a spreadsheet's cell in place of its value.
var formulaErrors = []string{"#N/A", "#REF!", "#VALUE!", "#NAME?", "#NUM!", "#NULL!", "#DIV/0!", "#SPILL!"}

const longestFormulaError = len("#VALUE!")

func isFormulaError(cell string) bool {
	return strings.HasPrefix(cell, "#") && slices.Contains(formulaErrors, cell)
}

func isComment(text string) bool {
	startsWith := func(prefix string) bool { return strings.HasPrefix(text, prefix) }
	return startsWith("#") && !slices.ContainsFunc(formulaErrors, startsWith)
}

// pastComments returns the text from its first line that is not empty or a comment.
func pastComments(text []byte) []byte {
	for {
		text = bytes.TrimSpace(text)
		if !bytes.HasPrefix(text, []byte("#")) && !bytes.HasPrefix(text, []byte("//")) {
			return text
		}
		_, text, _ = bytes.Cut(text, []byte("\n"))
	}
}

// commentsOut reports whether # before a first cell of this column takes the row out.
// A password may start with #, and so may the cells of a column of notes or row numbers.
func (s Schema) commentsOut(column int, rows [][]string) bool {
	if s.isKey(column) || s.isRequired(column) {
		return true
	}
	plain := data(rows)
	hasGaps := slices.ContainsFunc(plain, func(row []string) bool { return row[0] == "" })
	return !s.isVerbatim(column) && len(plain) > 0 && !hasGaps
}

const (
	countOfRows = `[0-9][0-9., ]*( ?(rows?|records?|entry|entries|lines?|subscribers?|users?))`
	totalWord   = `((grand |sub-? ?)?totals?|sum|summe|gesamt|totale|totaal|count)`
)

// totalLabel is what a spreadsheet or a database's shell puts under a table.
var totalLabel = regexp.MustCompile(`(?i)^(` +
	totalWord + `( [a-z0-9._-]+)?:?( ?` + countOfRows + `?)?|` +
	`\(?` + countOfRows + `( selected| affected)?\)?\.?)$`)

// isTotal reports whether a row is a label such as "Total", with nothing but figures after it.
func isTotal(row []string) bool {
	label := slices.IndexFunc(row, isFilled)
	if label < 0 {
		return false
	}
	for _, cell := range slices.Backward(row[label+1:]) {
		if strings.Trim(cell, "0123456789., ") != "" && !strings.HasPrefix(cell, "=") && !isCount(cell) {
			return false
		}
	}
	// A pool's name may be a number, and then every row comes this far.
	text := row[label]
	mayBeLabel := strings.Contains(text, " ") || !strings.ContainsAny(text, "@0123456789")
	return mayBeLabel && totalLabel.MatchString(text)
}

func isCount(cell string) bool {
	return cell[0] >= '0' && cell[0] <= '9' && strings.Contains(cell, " ") && totalLabel.MatchString(cell)
}

// holdsSecret tells a user named "total" with a password of digits from the count of the rows.
func (d *delimited) holdsSecret(record []string) bool {
	for i, cell := range record[:min(len(record), len(d.columns))] {
		if d.schema.isVerbatim(d.columns[i]) && cell != "" && cell != strconv.Itoa(d.rows) {
			return true
		}
	}
	return false
}

package mapfile

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/diameter-slf/slf/locator/tabular"
)

// A header such as "First MSISDN" or "IMSI range end" is a kind of number and an
// edge, in either order. The words are in lower case, with only letters and digits.
var (
	fillers = strings.NewReplacer(
		"range", "", "block", "", "series", "", "primary", "", "secondary", "", "subscriber", "")
	kindWords = map[string]numberKind{
		"": eitherKind, "number": eitherKind, "numbers": eitherKind, "no": eitherKind, "nr": eitherKind,
		"imsi": imsiKind, "imsis": imsiKind, "imsinumber": imsiKind,
		"msisdn": msisdnKind, "msisdns": msisdnKind, "msisdnnumber": msisdnKind, "e164": msisdnKind, "mdn": msisdnKind,
		"tel": msisdnKind, "telephone": msisdnKind, "phone": msisdnKind, "mobile": msisdnKind,
		"e164number": msisdnKind, "telephonenumber": msisdnKind, "phonenumber": msisdnKind, "mobilenumber": msisdnKind,
	}
	edges = []struct {
		words   []string
		columns [kinds]int
	}{
		{
			[]string{"start", "starting", "from", "first", "begin", "low", "lower", "min"},
			[kinds]int{eitherKind: rangeStartColumn, imsiKind: imsiStartColumn, msisdnKind: msisdnStartColumn},
		},
		{
			[]string{"end", "ending", "to", "last", "stop", "high", "upper", "max"},
			[kinds]int{eitherKind: rangeEndColumn, imsiKind: imsiEndColumn, msisdnKind: msisdnEndColumn},
		},
		{[]string{"prefix"}, [kinds]int{eitherKind: unread, imsiKind: imsiPrefixColumn, msisdnKind: msisdnPrefixColumn}},
		{[]string{""}, [kinds]int{eitherKind: aorColumn, imsiKind: imsiColumn, msisdnKind: msisdnColumn}},
	}
)

// otherNames stand for a column only in a header that has no better name for it.
var otherNames = map[string]int{
	"uri": aorColumn, "sip": aorColumn, "sipaddress": aorColumn, "publicid": aorColumn, "imspublicidentity": aorColumn,
	"privateid": userColumn, "privateuseridentity": userColumn, "imsprivateidentity": userColumn,
	"hssname": serverColumn, "hssid": serverColumn, "hsspool": serverColumn, "hsshost": serverColumn,
	"hssaddress": serverColumn, "hssfqdn": serverColumn, "hssuri": serverColumn, "hssnode": serverColumn,
	"hssgroup": serverColumn, "targethss": serverColumn, "homehss": serverColumn, "poolname": serverColumn,
	"poolid": serverColumn, "servername": serverColumn, "destinationhost": serverColumn, "diameteruri": serverColumn,
}

func fold(name string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsLetter(r) && !unicode.IsDigit(r) {
			return -1
		}
		return unicode.ToLower(r)
	}, name)
}

// columnOf reads a header's name, if need be without a remark in brackets or a number after it.
func columnOf(name string) int {
	unremarked, _, _ := strings.Cut(strings.ReplaceAll(name, "[", "("), "(")
	for _, word := range []string{fold(name), fold(unremarked), strings.TrimRight(fold(name), "0123456789")} {
		if column := columnOfWord(word); column != unread {
			return column
		}
	}
	return unread
}

func columnOfWord(word string) int {
	if word == "range" || word == "numberrange" { // both ends in one cell
		return aorColumn
	}
	word = fillers.Replace(word)
	if word == "" || word == "no" || word == "nr" { // the last two are the numbers of rows
		return unread
	}
	if column, known := otherNames[word]; known {
		return column
	}
	for column, known := range knownColumns[:hostsColumn] {
		if word == known.Name || slices.ContainsFunc(known.Aliases, func(a string) bool { return fold(a) == word }) {
			return column
		}
	}
	if word == "number" || word == "numbers" {
		return msisdnColumn
	}
	for _, edge := range edges {
		for _, edgeWord := range edge.words {
			for _, cut := range []func(string, string) (string, bool){strings.CutPrefix, strings.CutSuffix} {
				rest, found := cut(word, edgeWord)
				kind, known := kindWords[rest]
				if found && known {
					return edge.columns[kind]
				}
			}
		}
	}
	return unread
}

func isKey(column int) bool {
	return column >= 0 && column < len(knownColumns) && knownColumns[column].Key
}

func isPlainEdge(column int) bool { return column == rangeStartColumn || column == rangeEndColumn }

// recognize reads the names that are no alias. Many of them, such as "from" and
// "phone", also head dates and contact data, so they give way to better ones.
func recognize(header []string, columns []int) {
	certain := slices.Clone(columns)
	for i, name := range header {
		if columns[i] != unread {
			continue
		}
		column := columnOf(name)
		word := fold(name)
		explicit := strings.Contains(word, "imsi") || strings.Contains(word, "msisdn") || strings.Contains(word, "impu")
		switch {
		case column == unread:
		case explicit && knownColumns[column].Key:
			columns[i] = column
		case slices.Contains(certain, column), isKey(column) && slices.Contains(certain, aorColumn):
		default:
			columns[i] = column
		}
	}
	dropDates(header, columns, certain)
	if user := slices.Index(columns, userColumn); user >= 0 && !slices.ContainsFunc(columns, isKey) {
		columns[user] = userEntryColumn
	}
}

// dropDates leaves out a pair such as "start" and "end" beside other identities.
// Half a pair stays, to be refused: it may be the other end of a column "IMSI".
func dropDates(header []string, columns, certain []int) {
	paired := slices.Contains(columns, rangeStartColumn) && slices.Contains(columns, rangeEndColumn)
	others := slices.ContainsFunc(columns, func(column int) bool { return isKey(column) && !isPlainEdge(column) })
	for i, column := range columns {
		vague := isPlainEdge(column) && certain[i] == unread && !strings.Contains(fold(header[i]), "range")
		if vague && others && (paired || column == rangeStartColumn && !slices.ContainsFunc(columns, isTypedEnd)) {
			columns[i] = unread
		}
	}
}

func isTypedEnd(column int) bool { return column == imsiEndColumn || column == msisdnEndColumn }

// review refuses the columns whose meaning would be a guess.
func review(l tabular.Layout) (note string, err error) {
	for _, pair := range rangeColumns {
		start, end := slices.Index(l.Columns, pair.start), slices.Index(l.Columns, pair.end)
		if (start < 0) != (end < 0) {
			const format = "column %d is one end of a range, and the other is missing; name both, as with " +
				"--column imsi_start=HEADER --column imsi_end=HEADER (or msisdn_start and msisdn_end), " +
				"or pass --column ignore=%[1]d"
			return "", fmt.Errorf(format, max(start, end)+1)
		}
	}
	if user := slices.Index(l.Columns, userEntryColumn); user >= 0 && !l.Named[user] {
		return "", reviewLoneUsers(l, user)
	}
	if user := slices.Index(l.Columns, userColumn); l.Header == nil && user >= 0 && !l.Named[user] {
		return reviewGuessedUsers(l, user)
	}
	return "", nil
}

// reviewLoneUsers looks for identities under a name that is not known, which would be lost.
func reviewLoneUsers(l tabular.Layout, user int) error {
	for _, row := range l.Sample {
		for i, cell := range row[:min(len(row), len(l.Columns))] {
			unnamed := l.Columns[i] == unread && !l.Named[i]
			if (unnamed || i == user) && hasScheme(cell) || unnamed && isAddress(cell) {
				const format = "no column of identities is named, but column %d holds %.60q; " +
					"pass --column aor=%[1]d (or imsi, or msisdn), or --column user_entry=%[3]d to map only the users"
				return fmt.Errorf(format, i+1, cell, user+1)
			}
		}
	}
	return nil
}

func isAddress(cell string) bool {
	const shortestNumber = 7
	digits, isNumber := digitsOf(strings.TrimPrefix(cell, "+"))
	return strings.Contains(cell, "@") || isNumber && len(digits) >= shortestNumber && !isDate(cell)
}

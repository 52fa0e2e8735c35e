package mapfile

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/locator/tabular"
)

// guessedWidth is the number of cells that are read in a file with no header.
const guessedWidth = 3

// guessColumns tells the columns of a file with no header.
func guessColumns(sample [][]string) (columns []int, fitting int) {
	for _, columns := range [][]int{
		{rangeStartColumn, rangeEndColumn, serverColumn},
		{serverColumn, rangeStartColumn, rangeEndColumn},
	} {
		if fitting := countRanges(sample, columns); fitting > len(sample)/2 {
			return columns, fitting
		}
	}
	return guessIdentities(sample)
}

// countRanges counts the rows with two rising numbers of one length, each with its + or its scheme.
func countRanges(sample [][]string, columns []int) int {
	start, server := slices.Index(columns, rangeStartColumn), slices.Index(columns, serverColumn)
	ranges, rising := 0, false
	for _, row := range sample {
		if len(row) < guessedWidth || !canBeServer(row[server]) {
			continue
		}
		low, high := canonicalNumber(row[start]), canonicalNumber(row[start+1])
		if low != "" && len(low) == len(high) && low[0] == high[0] && low <= high {
			ranges++
			rising = rising || low < high
		}
	}
	if !rising { // a user may be named after its number
		return 0
	}
	return ranges
}

// canonicalNumber returns "" for anything but a global number or an IMSI.
func canonicalNumber(cell string) string {
	canonical, _ := identity.Canonical(cell)
	digits := strings.TrimPrefix(strings.TrimPrefix(canonical, identity.IMSI), globalTel)
	if !identity.IsDigits(digits) || identity.IsDigits(cell) {
		return ""
	}
	return canonical
}

func canBeServer(cell string) bool { return cell != "" && !strings.ContainsAny(cell, ",\t|") }

// guessIdentities finds the identities and DiameterURIs. What that leaves open
// is in the order aor, server, user.
func guessIdentities(sample [][]string) (columns []int, fitting int) {
	var identities, uris, nonUsers [guessedWidth]int
	for _, row := range sample {
		for i, cell := range row[:min(guessedWidth, len(row))] {
			switch {
			case isURI(cell):
				uris[i]++
			case isIdentity(cell) && strings.Contains(cell, ":"):
				identities[i] += 2 // user@host may be a user's name as well
			case isIdentity(cell):
				identities[i]++
			case cell != "":
				nonUsers[i]++
			}
		}
	}
	aor := slices.Index(identities[:], slices.Max(identities[:]))
	uris[aor], nonUsers[aor] = -1, -1
	server := slices.Index(uris[:], slices.Max(uris[:]))
	if uris[server] == 0 {
		server = slices.Index(nonUsers[:], slices.Max(nonUsers[:]))
	}
	columns = []int{userColumn, userColumn, userColumn}
	columns[aor], columns[server] = aorColumn, serverColumn
	for _, row := range sample {
		if len(row) > max(aor, server) && canBeServer(row[server]) && (isIdentity(row[aor]) || isURI(row[server])) {
			fitting++
		}
	}
	return columns, fitting
}

func isIdentity(cell string) bool {
	_, err := locator.Canonical(cell)
	return err == nil && !identity.IsDigits(cell)
}

// reviewGuessedUsers weighs the column that is left over in a file with no header.
// It is refused if it looks like something else, and gets a note unless it looks like users.
func reviewGuessedUsers(l tabular.Layout, user int) (note string, err error) {
	aor := slices.IndexFunc(l.Columns, isKey)
	rows := slices.DeleteFunc(slices.Clone(l.Sample), func(row []string) bool {
		return len(row) <= max(aor, user) || row[user] == ""
	})
	rowsOf, likely := map[string]int{}, map[string]bool{}
	for _, row := range rows {
		rowsOf[row[user]]++
		likely[row[user]] = likely[row[user]] || namesUser(row[user], row[aor])
	}
	var users int
	var others []string
	for _, row := range rows {
		switch name := row[user]; {
		case likely[name]:
			users++
		case isRemark(name, rowsOf[name]), isLikeNumber(name, row[aor]), hasScheme(name), isRule(row[aor]):
			others = append(others, name)
		}
	}
	switch {
	case len(others) > users && 4*len(others) >= len(rows):
		const format = "the file has no header, and column %d, with %.60q, may hold users, notes or something else; " +
			"pass --column user=%[1]d or --column ignore=%[1]d, " +
			"or add a header such as aor,server,user or from,to,server"
		return "", fmt.Errorf(format, user+1, others[0])
	case 2*users < len(rows):
		const format = "the file has no header, and column %d is read as users; --column ignore=%[1]d leaves it out"
		return fmt.Sprintf(format, user+1), nil
	default:
		return "", nil
	}
}

// namesUser reports whether a cell has the form of an IMPI or an IMSI, or is the name in the identity.
func namesUser(cell, id string) bool {
	if isLikeNumber(cell, id) {
		return false
	}
	local, _, _ := strings.Cut(withoutScheme(id), "@")
	inIdentity := fold(cell) == fold(local) || fold(cell) == fold(id)
	isIMPI := strings.Contains(cell, "@") && !strings.Contains(cell, " ") && !hasScheme(cell)
	return inIdentity || isIMPI || identity.IsDigits(cell) && len(cell) >= imsiDigits-1
}

// isLikeNumber reports whether a cell could be the other end of a range that starts with the identity.
func isLikeNumber(cell, id string) bool {
	const sharedDigits = 3
	one, isNumber := digitsOf(strings.TrimPrefix(withoutScheme(id), "+"))
	other, isOtherNumber := digitsOf(strings.TrimPrefix(withoutScheme(cell), "+"))
	if !isNumber || !isOtherNumber || len(one) != len(other) || one == other || len(one) < sharedDigits {
		return false
	}
	return one[:sharedDigits] == other[:sharedDigits]
}

// remarkWords are what operators note about a subscriber, in the form that fold gives.
var remarkWords = strings.Fields(`vip gold silver bronze platinum premium standard basic prepaid postpaid business
	corporate enterprise residential consumer staff test testing trial active inactive enabled disabled barred blocked
	suspended pending migrated moved ported new old legacy done todo ok yes no true false none null na volte vowifi
	iot m2m fixed mobile roaming note comment important urgent`)

// isRemark reports whether a cell, which this many rows have, reads like a note.
func isRemark(cell string, rows int) bool {
	isWord := !strings.ContainsFunc(cell, func(r rune) bool { return !unicode.IsLetter(r) })
	isLabel := isWord && (cell == strings.ToUpper(cell) || rows > 1) && cell != strings.ToLower(cell)
	isProse := strings.ContainsAny(cell, " \t") || strings.HasPrefix(cell, "#")
	return isLabel || isProse || isDate(cell) || fold(cell) == "" || slices.Contains(remarkWords, fold(cell))
}

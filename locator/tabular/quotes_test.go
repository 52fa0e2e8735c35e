package tabular

import (
	"strings"
	"testing"

	. "github.com/diameter-slf/slf/scripts/testkit"
)

func TestVerbatimCellsKeepTheSpacesInTheirQuotes(t *testing.T) {
	schema := Schema{Columns: []Column{{Name: "name", Required: true}, {Name: "uri"}, {Name: "secret", Verbatim: true}}}
	for file, want := range map[string]string{
		"name,secret\n\" a \",\" b c \"\n":                      " b c ",
		"name,secret\r\n\r\n\r\na,  \"b \"":                     "b ",
		"name,secret\n#x,\"y\n\na,\"b \"":                       "b ",
		"name,secret\na, b \n":                                  "b",
		"name\tsecret\na\t b \n":                                "b",
		"name\tsecret\na\t\" b\"\n":                             " b",
		"name,uri,secret\na,\"two\nlines\",\" \"\n":             " ",
		"name;uri;secret\na;sip:a@b;user=phone;\"b \"\n":        "b ",
		"name,secret\n" + strings.Repeat(",\n", 9e4) + `a,"b "`: "b ",
		`{"name": " a ", "secret": " b "}`:                      " b ",
	} {
		row := Must(Must(NewReader(strings.NewReader(file), schema, "")).Next())
		Check(t, row.Err)
		Equal(t, file[:min(len(file), 50)], row.Cells[0]+"|"+row.Cells[2], "a|"+want)
	}
}

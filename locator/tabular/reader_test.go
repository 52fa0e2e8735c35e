package tabular

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	. "github.com/diameter-slf/slf/scripts/testkit"
)

var accounts = Schema{
	Version: 1,
	Columns: []Column{{Name: "name", Required: true}, {Name: "aor", Repeats: true}, {Name: "password", Verbatim: true}},
}

// read gives each row with its line, and then the notes or the error.
func read(file string, columns ...string) string {
	reader, err := Open(strings.NewReader(file), accounts, ImportOptions{Columns: columns})
	var out []string
	for err == nil {
		var row Row
		row, err = reader.Next()
		if row.Err != nil {
			out = append(out, fmt.Sprint(row.Line, ": ", row.Err))
		} else if err == nil {
			out = append(out, fmt.Sprint(row.Line, ": ", strings.Join(row.Cells, "|")))
		}
	}
	if !errors.Is(err, io.EOF) {
		return err.Error()
	}
	var report Report
	report.NoteIgnored(reader)
	return strings.Join(append(out, report.Notes...), "; ")
}

func TestCommentsAndTotals(t *testing.T) {
	const comments, totals = "; rows that start with # are skipped: 1", "; rows of totals are skipped: 1"
	manyComments := strings.Repeat("#bob,sip:b@x\n", 2*MaxRow/10)
	for file, want := range map[string]string{
		"name,aor\n#bob,sip:b@x\n\r\nal,sip:a@x":         "4: al|sip:a@x|" + comments,
		"name,aor\n # bob,sip:b@x\nal,sip:a@x":           "3: al|sip:a@x|" + comments,
		"name,aor\n# the \"old\" one,\"x\nal,sip:a@x":    "3: al|sip:a@x|" + comments,
		"# name,aor\nal,sip:a@x":                         "2: al|sip:a@x|",
		"# name,password\nname,aor\nal,sip:a@x":          "3: al|sip:a@x|",
		"name,aor\n'#al,sip:a@x":                         "2: #al|sip:a@x|",
		"password,name\n#secret,al\nx,bo":                "2: al||#secret; 3: bo||x",
		"#,name\n#1,al\n#2,bo":                           `2: al||; 3: bo||; these columns are not read: ["#"]`,
		"id,name\n1,al\n#2,bo":                           `2: al||; these columns are not read: ["id"]` + comments,
		"name,aor\n#N/A,sip:a@x":                         "2: its name is #N/A, the error of a spreadsheet's formula",
		"# made today\n\n{\"name\":\"al\"}\n# {\"name\"": "3: al||",
		"name,aor\nal,\nTotal,1":                         "2: al||" + totals,
		"name,aor\nal,\n,Grand total:,\"1,000\"":         "2: al||" + totals,
		"name,aor\nal,\n(1 row)":                         "2: al||" + totals,
		"name,aor\nal,\nTOTAL,1 user":                    "2: al||" + totals,
		"name,aor\nal,\nSum,=COUNTA(A2:A2)":              "2: al||" + totals,
		"name,password\nal,x\nTotal,1":                   "2: al||x" + totals,
		"name,password\ntotal,1234":                      "2: total||1234",
		"name,aor\ntotal,sip:t@x":                        "2: total|sip:t@x|",
		"name,aor\n":                                     "",
	} {
		Equal(t, file, read(file), want)
	}
	Contains(t, read("name,aor\n"+manyComments+"al,"), fmt.Sprint(2*MaxRow/10+2, ": al||"))
	Equal(t, "a long preamble", read(strings.Repeat("# text\n", 200)+"name\nal"), "202: al||")
}

func TestEmptyFilesAreRefused(t *testing.T) {
	for _, file := range []string{"", "\ufeff", " \r\n\n", ",,\n", "# nothing yet\n", "sep=;\n"} {
		Equal(t, file, read(file), errEmpty.Error())
	}
}

func TestColumnsAreNamedByTheUser(t *testing.T) {
	for _, c := range []struct{ file, columns, want string }{
		{"Login;PIN\nal;1", "name=login password=PIN", "2: al||1"},
		{"name,Login\nAl,al", "name=Login", `2: al||; these columns are not read: ["name"]`},
		{"name,password\nal,x", "ignore=password", `2: al||; these columns are not read: ["password"]`},
		{"name,aor1,AOR 2,Other\nal,a,,b", "aor=Other", "2: al|a\nb|"},
		{"name,x\nal,1", "password=2", "2: al||1"},
		{"x\tal\ty\nz\tbo", "name=2 password=1", `1: al||x; 2: bo||z; these columns are not read: ["3"]`},
		{`{"login":"al","aor":["a","b"],"aor2":"c"}`, "name=login", "1: al|a\nb\nc|"},
	} {
		Equal(t, c.file, read(c.file, strings.Fields(c.columns)...), c.want)
	}
	for _, c := range []struct{ file, columns, cause string }{
		{"Login\nal", "", "--column NAME=HEADER"},
		{"Login\nal", "Login=name", "NAME is name, aor, password or ignore"},
		{"Login\nal", "name", "names no column"},
		{"Login\nal", "name=0", "a position is from 1"},
		{"Login\nal", "name=1 aor=1", "named twice"},
		{"Login\nal", "name=User", `has the headers ["User"]`},
		{"name,password,Password\nal", "", "--column password=2"},
		{"al,x", "password=2", "no column name"},
		{"Login,URI\nal,sip:a@x", "name=1 aor=2", "looks like a header"},
		{`{"login":"al"}`, "name=1", "no positions"},
		{`{"login":"al"}`, "", "--column NAME=KEY"},
	} {
		Contains(t, read(c.file, strings.Fields(c.columns)...), c.cause)
	}
}

package mapfile

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/diameter-slf/slf/locator/tabular"
	. "github.com/diameter-slf/slf/scripts/testkit"
)

// rowsOf gives each row as "aor|server|user", or its line and what is wrong.
func rowsOf(file, encoding string) (string, error) {
	reader, err := tabular.NewReader(strings.NewReader(file), schema, encoding)
	var rows strings.Builder
	for err == nil {
		var row tabular.Row
		if row, err = reader.Next(); row.Err != nil {
			fmt.Fprintf(&rows, "line %d: %v\n", row.Line, row.Err)
		} else if err == nil {
			rows.WriteString(strings.Join(row.Cells[:hostsColumn], "|") + "\n")
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return rows.String(), err
}

const (
	alice, hss = "sip:+1555@example.com;user=phone", "aaa://hss1:3868;transport=sctp"
	cleanFile  = "aor,server,user\n" + alice + "," + hss + ",jürgen\ntel:+1556,east,\n"
	cleanRows  = alice + "|" + hss + "|jürgen\ntel:+1556|east|\n"
)

func gzipped(text string) string {
	var buffer bytes.Buffer
	w := gzip.NewWriter(&buffer)
	Must(io.WriteString(w, text))
	_ = w.Close() // a buffer takes it all
	return buffer.String()
}

func savedForms() map[string]string {
	body := strings.TrimPrefix(cleanFile, "aor,server,user\n")
	utf16 := func(order unicode.Endianness, mark unicode.BOMPolicy, text string) string {
		return Must(unicode.UTF16(order, mark).NewEncoder().String(text))
	}
	return map[string]string{
		"clean":                cleanFile,
		"byte-order mark":      "\ufeff" + cleanFile,
		"UTF-16 with tabs":     utf16(unicode.LittleEndian, unicode.UseBOM, strings.ReplaceAll(cleanFile, ",", "\t")),
		"UTF-16BE, unmarked":   utf16(unicode.BigEndian, unicode.IgnoreBOM, cleanFile),
		"gzipped UTF-16":       gzipped(utf16(unicode.LittleEndian, unicode.UseBOM, cleanFile)),
		"CRLF and ^Z":          strings.ReplaceAll(cleanFile, "\n", "\r\n") + "\x1a",
		"CR, and an LF later":  strings.ReplaceAll(cleanFile, "\n", "\r") + "\"\n\",,\r",
		"CR":                   strings.ReplaceAll(cleanFile, "\n", "\r"),
		"semicolons, quoted":   "aor;server;user\n\"" + alice + "\";\"" + hss + "\";jürgen\ntel:+1556;east;\n",
		"semicolons, unquoted": strings.ReplaceAll(cleanFile, ",", ";"),
		"semicolons, bare":     strings.ReplaceAll(body, ",", ";"),
		"sep=":                 "sep=|\r\n" + strings.ReplaceAll(cleanFile, ",", "|"),
		"title":                "Users of \"East\", December\n,,\n" + cleanFile,
		"no header":            body,
		"no header, reordered": hss + ",jürgen," + alice + "\neast,,tel:+1556",
		"reordered":            "Notes,User Name,SERVER,SIP-AOR\nx,jürgen," + hss + "," + alice + "\n,,east,tel:+1556\n",
		"padding":              " aor , server ,user,,\n\n  " + alice + "\u00a0, \"" + hss + "\",\tjürgen ,,\n,,\n# a remark\naor,server,user,,\ntel:+1556,east\n \n",
		"JSON Lines":           `{"AOR":"` + alice + `","server":"` + hss + `","user":"j\u00fcrgen"}` + "\r\n\n" + `{"server":" east","aor":"tel:+1556","user":null}`,
	}
}

func TestSavedFormsReadAlike(t *testing.T) {
	for name, file := range savedForms() {
		rows, err := rowsOf(file, "")
		Equal(t, name, fmt.Sprint(rows, err), cleanRows+"<nil>")
	}
	legacy := Must(charmap.Windows1252.NewEncoder().String(cleanFile))
	Equal(t, "with its code page", Must(rowsOf(legacy, "windows-1252")), cleanRows)
	_, err := rowsOf(legacy, "")
	Fails(t, err, "line 2", "--encoding", "windows-1252")
}

func TestBadFilesAreExplained(t *testing.T) {
	for file, cause := range map[string]string{
		"aor,srv\nsip:a@b,x\n":                      "no column server",
		"aor,server,pool\n":                         "two columns",
		"name,age\nbob,3\n":                         "no header",
		"PK\x03\x04":                                "save it as CSV",
		`[{"aor":"a"}]`:                             "JSON array",
		"aor,server,slf_format\nsip:a@b,x,2\n":      "newer slf",
		"aor,server\n\"sip:a@b,x\nsip:c@d,y\n":      "quote opened on line 2",
		gzipped(cleanFile)[:40]:                     "unexpected EOF",
		"aor,server\n" + strings.Repeat("a", 2<<20): "longer than",
	} {
		_, err := rowsOf(file, "")
		Fails(t, err, cause)
	}
	Contains(t, Must(rowsOf("aor,server\nsip:a@b\n\nsip:a@b,x,y\nsip:\"a@b,x\nsip:c@d,z\n", "")),
		"line 2: the row has no server", "line 4: the row has more than 2 cells", "line 5: bare \"", "sip:c@d|z|")
	Contains(t, Must(rowsOf("{\"aor\":\n{\"name\":1}\n", "")), "line 1: the line is not one JSON object", "line 2: the object has none")
}

func FuzzReader(f *testing.F) {
	for _, file := range savedForms() {
		f.Add(file)
	}
	f.Fuzz(func(t *testing.T, file string) {
		reader, err := tabular.NewReader(strings.NewReader(file), schema, "")
		for line := 0; err == nil; {
			var row tabular.Row
			if row, err = reader.Next(); err != nil {
				return
			}
			if row.Line <= line || row.Err == nil && row.Cells[serverColumn] == "" {
				t.Fatalf("after line %d came %+v", line, row)
			}
			line = row.Line
		}
	})
}

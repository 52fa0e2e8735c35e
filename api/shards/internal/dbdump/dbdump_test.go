package dbdump

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/diameter-slf/slf/internal/textfile"
	"github.com/diameter-slf/slf/locator/tabular"
	. "github.com/diameter-slf/slf/scripts/testkit"
)

// read gives each row as its line and its named cells, and last the error that ended the file.
func read(file string, options Options) string {
	options.Table = "subscriber"
	options.IsTable = func(header []string) bool { return slices.Contains(header, "u") }
	reader, err := Open(Must(textfile.Decode(strings.NewReader(file), "")), options)
	var parts []string
	for err == nil {
		var row Row
		if row, err = reader.Next(); err == nil {
			parts = append(parts, describe(row))
		}
	}
	if !errors.Is(err, io.EOF) {
		parts = append(parts, err.Error())
	}
	return strings.Join(parts, " / ")
}

func describe(row Row) string {
	if row.Err != nil {
		return fmt.Sprint(row.Line, " ", row.Err)
	}
	text := fmt.Sprint(row.Line)
	for i, cell := range row.Cells {
		if row.Unsure[i] != nil {
			cell = "?"
		}
		text += " " + row.Columns[i] + "=" + cell
	}
	return text
}

const mysqldump = `/*M!999999\- enable the sandbox mode */
-- MariaDB dump 10.19
INSERT INTO ~version~ VALUES ('subscriber',7),('it\'s; INSERT INTO subscriber VALUES (1,2)',1);
CREATE TABLE ~subscriber~ (
  ~u~ varchar(64) NOT NULL DEFAULT '' COMMENT 'a, (b',
  ~key~ decimal(10,2) DEFAULT NULL,
  PRIMARY KEY (~u~), UNIQUE KEY ~i~ (~u~,~key~)
) ENGINE=InnoDB;
/*!40000 ALTER TABLE ~subscriber~ DISABLE KEYS */;
INSERT INTO ~subscriber~ VALUES ('a\'b\\ -- "),(',NULL),(_binary 'c',12),
('d',MD5('x,y'));
DELIMITER ;;
CREATE PROCEDURE p() BEGIN SELECT 1; INSERT INTO subscriber VALUES ('no',1); END ;;
DELIMITER ;
INSERT IGNORE INTO db.subscriber (~key~, u) VALUES (1, "e");
`

const pgDump = `--
-- PostgreSQL database dump
--
\restrict abc
CREATE FUNCTION f() RETURNS void AS $_$ SELECT 1; INSERT INTO subscriber VALUES ('no'); $_$;
COPY public.other (a) FROM stdin;
it's; INSERT INTO subscriber VALUES ('no');
\.
COPY public.subscriber (u, "p") FROM stdin;
a\\b	\N
NULL	 c\td
\.
INSERT INTO public.subscriber (u, p) OVERRIDING SYSTEM VALUE VALUES ('e\', E'f\'');
`

const sqliteDump = `PRAGMA foreign_keys=OFF;
CREATE TABLE IF NOT EXISTS "subscriber" (u TEXT, ~p~ TEXT, CONSTRAINT i UNIQUE (u, p));
INSERT INTO subscriber VALUES('a\','it''s');
INSERT INTO subscriber VALUES('NULL',replace('a\nb','\n',char(10)));
INSERT INTO subscriber VALUES('short');
COMMIT;
`

func TestRows(t *testing.T) {
	header := Options{Header: []string{"u", "p"}}
	for _, c := range []struct {
		file    string
		options Options
		want    string
	}{
		{mysqldump, Options{}, `10 u=a'b\ -- "),( key= / 10 u=c key=12 / 11 u=d key=? / 15 key=1 u=e`},
		{pgDump, Options{}, "10 u=a\\b p= / 11 u=NULL p= c\td / 13 u=e\\ p=f'"},
		{sqliteDump, Options{}, `3 u=a\ p=it's / 4 u=NULL p=? / 5 the row has 1 values for 2 columns`},
		{"INSERT INTO subscriber VALUES ('a','b');", header, "1 u=a p=b"},
		{`INSERT INTO subscriber (u) VALUES ('a\\');`, Options{Format: SQL}, `1 u=a\\`},
		{`INSERT INTO subscriber (u) VALUES ('a\\');`, Options{Format: MySQL}, `1 u=a\`},
		{"CREATE TABLE subscriber (u text);", Options{}, ""},
		{"Warning\nu\tp\r\na\"\\\\\tNULL\r\n\nu\tp\n b \t\\N\nc", Options{}, `3 u=a"\ p= / 6 u= b  p= / 7 u=c p=`},
		{"u\tp\n\"a\"\tb\\x\na\\tb\tc\\", Options{}, "2 u=? p=? / 3 u=? p=?"},
		{"u\tp\n\"a\"\tb\\tc\n", Options{Format: MySQL}, "2 u=\"a\" p=b\tc"},
		{" u \t p\t\n a \t b\\\\\t\n", Options{}, `2 u=a p=b\`},
		{"CREATE TABLE subscriber (u\u00a0text);INSERT INTO subscriber VALUES (\u00a0'a');", Options{}, "1 u=a"},
		{"a\t\\N\n", header, "1 u=a p="},
		{
			"id(int,auto) u(string) p(str,null) \n1:a\\:b:\n#\n2:NULL:c\\\\\n", Options{},
			`2 id=1 u=a:b p= / 4 id=2 u=NULL p=c\`,
		},
	} {
		file := strings.ReplaceAll(c.file, "~", "`")
		Equal(t, file, read(file, c.options), c.want)
	}
}

func TestRefusals(t *testing.T) {
	const insert = "INSERT INTO subscriber (u) VALUES "
	for file, want := range map[string]string{
		"name,aors\n":                          ErrNoDump.Error(),
		"name\taors\n":                         ErrNoDump.Error(),
		"SQLite format 3\x00":                  "sqlite3 FILE '.dump subscriber'",
		"PGDMP\x01":                            "pg_restore -t subscriber -f - FILE",
		" id | username \n----+----------\n":   "mysql -B",
		"+----+----+\n| id | username |\n":     "mysql -B",
		"INSERT INTO users VALUES (1);":        "--table",
		"INSERT INTO subscriber VALUES (1);":   "--header",
		insert + `('a\b');`:                    "--format mysql",
		"u\tp\n\"a\nb\"\tc\n":                  "--format csv",
		insert + "('a'),\n('b":                 "line 2: the dump is cut off",
		insert + "('a'),":                      "cut off",
		insert + "('a')":                       "cut off",
		"COPY subscriber (u) FROM stdin;\na\n": "cut off",

		insert + "('a');\nUPDATE subscriber SET u = 'b';":                      "line 2: this script changes rows",
		"CREATE TABLE a.subscriber (u int);CREATE TABLE b.subscriber (u int);": "one database at a time",
		insert + "('" + strings.Repeat("a", 2*tabular.MaxRow) + "');":          "more than 1048576 bytes",
		"u\tp\n" + strings.Repeat("a", 2*tabular.MaxRow):                       "more than 1048576 bytes",
	} {
		Contains(t, read(file, Options{}), want)
	}
}

func TestALongValueOfAnotherTableDoesNoHarm(t *testing.T) {
	long := strings.Repeat("a", 2*tabular.MaxRow)
	file := "INSERT INTO silo VALUES ('" + long + "');\nCOPY silo FROM stdin;\n" + long + "\n\\.\n" +
		"INSERT INTO subscriber (u) VALUES ('a');"
	Equal(t, "the rows", read(file, Options{}), "5 u=a")
}

func TestAnyStringReadsBack(t *testing.T) {
	quoters := map[Format]*strings.Replacer{
		SQL:   strings.NewReplacer(`'`, `''`),
		MySQL: strings.NewReplacer(`'`, `\'`, `"`, `\"`, `\`, `\\`, "\n", `\n`),
	}
	rapid.Check(t, func(t *rapid.T) {
		value := rapid.StringOf(rapid.RuneFrom([]rune("'\"`\\n\n;,()-/*#$é "))).Draw(t, "value")
		for format, quoter := range quoters {
			file := "INSERT INTO subscriber (u) VALUES ('" + quoter.Replace(value) + "');"
			if got := read(file, Options{Format: format}); got != "1 u="+value {
				t.Fatalf("%s gives %q", file, got)
			}
		}
	})
}

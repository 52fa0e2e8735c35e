package mapfile

import (
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/diameter-slf/slf/locator/tabular"
	. "github.com/diameter-slf/slf/scripts/testkit"
)

// optionsOf reads words such as "imsi=2", "+44" and "national".
func optionsOf(words string) tabular.ImportOptions {
	var options tabular.ImportOptions
	for word := range strings.FieldsSeq(words) {
		switch {
		case word == "national":
			options.National = true
		case strings.Contains(word, "="):
			options.Columns = append(options.Columns, word)
		default:
			options.CountryCode = word
		}
	}
	return options
}

// mappingsOf gives each row as "identity identity>server>user". Its error is that of the file or of the first bad row.
func mappingsOf(file, words string) (rows string, notes []string, err error) {
	parser, err := newRowParser(optionsOf(words))
	if err != nil {
		return "", nil, err
	}
	reader, err := tabular.Open(strings.NewReader(file), schema, optionsOf(words))
	if err != nil {
		return "", nil, err
	}
	var all []string
	for {
		row, err := reader.Next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil || row.Err != nil {
			return "", nil, errors.Join(err, row.Err)
		}
		mappings, err := parser.parse(row, row.Cells[serverColumn])
		if err != nil {
			return "", nil, err
		}
		var identities []string
		for _, m := range mappings {
			identities = append(identities, m.Identity)
		}
		last := mappings[len(mappings)-1]
		all = append(all, strings.TrimSuffix(strings.Join(identities, " ")+">"+last.Server+">"+last.User, ">"))
	}
	var report tabular.Report
	report.NoteIgnored(reader)
	return strings.Join(all, "; "), append(report.Notes, parser.doubts.Notes()...), nil
}

type fileCase struct{ file, options, want string }

func checkRead(t *testing.T, cases []fileCase) {
	t.Helper()
	for _, c := range cases {
		rows, _, err := mappingsOf(c.file, c.options)
		if err != nil || rows != c.want {
			t.Errorf("%q with %q: got %q, %v; want %q", c.file, c.options, rows, err, c.want)
		}
	}
}

func checkRefused(t *testing.T, cases []fileCase) {
	t.Helper()
	for _, c := range cases {
		rows, _, err := mappingsOf(c.file, c.options)
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%q with %q: got %q, %v; want an error with %q", c.file, c.options, rows, err, c.want)
		}
	}
}

const (
	imsi      = "001010000000007"
	telRange  = "tel:+4930100..+4930199>e"
	imsiRange = "imsi:262010000000000..262010000000099>e"
)

func TestRanges(t *testing.T) {
	var cases []fileCase
	for _, header := range []string{
		"from,to", "start,end", "First,Last", "Range Start,Range End", "MSISDN from,MSISDN to",
		"first_number,last_number",
		"Start MSISDN,End MSISDN", "MSISDN range (low),MSISDN range (high)", "Number Block Start,Number Block End",
	} {
		cases = append(cases, fileCase{header + ",HSS\n4930100,+49 30 199,e", "", telRange})
	}
	for _, header := range []string{
		"IMSI start,IMSI end", "imsiFrom,imsiTo", "FIRST_IMSI,LAST_IMSI", "imsi_min,imsi_max",
	} {
		cases = append(cases, fileCase{header + ",pool\n262010000000000,262010000000099,e", "", imsiRange})
	}
	checkRead(t, append(cases, []fileCase{
		{"+4930100,+4930199,e", "", telRange},
		{"e;tel:+4930100;tel:+4930199", "", telRange},
		{"imsi:262010000000000,imsi:262010000000099,e", "", imsiRange},
		{"262010000000000,262010000000099,e", "imsi_start=1 imsi_end=2 hss=3", imsiRange},
		{"a,b,pool\n030100,030199,e", "+49 from=a to=b", telRange},
		{`{"from":"+4930100","to":4930199,"pool":"e"}`, "", telRange},
		{"msisdn,pool\n4930100..4930199,e", "", telRange},
		{"range,pool\n+4930100..+4930199,e", "", telRange},
		{"IMSI prefix,MSISDN prefix,pool\n26201,49*,e", "", "tel:+49* imsi:26201*>e"},
		{"aor,server,from,to\nsip:a@x,e,2020,2030", "", "sip:a@x>e"},
		{"imsi,hss,start,end\n" + imsi + ",e,2020,2030", "", "imsi:" + imsi + ">e"},
		{`{"aor":"sip:a@x","server":"e","from":2020,"to":2030}`, "", "sip:a@x>e"},
	}...))
	checkRefused(t, []fileCase{
		{"start,end,hss\n262010000000000,262010000000099,e", "", "--column imsi_start="},
		{"start,end,hss\n1010000000000,1010000000099,e", "", "--column imsi_start="},
		{"start,end,hss\n2020-01-01,2020-12-31,e", "", "not a number"},
		{"IMSI start,count,hss\n" + imsi + ",10,e", "", "the other is missing"},
		{"IMSI,end,hss\n" + imsi + ",001010000000099,e", "", "the other is missing"},
		{"from,to,hss\n+4930100,,e", "", "lacks its other end"},
		{"from,to,hss\n+4930199,+4930100,e", "", "the lower comes first"},
		{"from,to,hss\nsip:a@x,sip:b@x,e", "", "not the ends of a range"},
		{"from,to,hss,user\n+4930100,+4930199,e,al", "", "cannot belong to a user"},
		{"4930100,4930199,e", "", "--column NAME=POSITION"},
		{"+4930199,+4930100,e", "", "--column user=2"},
		{"+4930100,4930199,aaa://e", "", "--column user=2"},
		{"+4930100,+4930199,e,Berlin", "", "--column ignore=4"},
	})
}

func TestARowIsOneUser(t *testing.T) {
	checkRead(t, []fileCase{
		{"IMSI,HSS\n" + imsi + ",e", "", "imsi:" + imsi + ">e"},
		{"ICCID;Phone number;IMSI;HSS name\n89001;4930100;" + imsi + ";e", "",
			"tel:+4930100 imsi:" + imsi + ">e>" + imsi},
		{"IMPI,IMPU,IMPU2,MSISDN,HSS\nal@x,sip:a@x,tel:+4930100,4930100,e", "", "sip:a@x tel:+4930100>e>al@x"},
		{"impu,MSISDN (E.164),Secondary MSISDN,hss\nsip:a@x,4930100,4930101,e", "",
			"sip:a@x tel:+4930100 tel:+4930101>e>+4930100"},
		{"impu_1,impu_2,hss\nsip:a@X,sip:b@x,e\n,sip:c@x,e", "", "sip:a@x sip:b@x>e>a@x; sip:c@x>e"},
		{"impu,msisdn,hss\ntel:+4930100,4930100,e", "", "tel:+4930100>e"},
		{"IMPI,HSS\nal@x,e", "", "user:al@x>e"},
		{`{"impu":["sip:a@x","sip:b@x"],"imsi":"` + imsi + `","hss":"e"}`, "",
			"sip:a@x sip:b@x imsi:" + imsi + ">e>" + imsi},
		{"aor,server,phone,HSS name\nsip:a@x,e,0301,old", "", "sip:a@x>e"},
		{"SIM,hss,pool\n" + imsi + ",d,e", "imsi=SIM server=pool", "imsi:" + imsi + ">e"},
		{"SIM,hss\n" + imsi + ",e", "imsi=1", "imsi:" + imsi + ">e"},
	})
	checkRefused(t, []fileCase{
		{"impi,impu,imsi,hss\nal,,,e", "", "no identity"},
		{"impu,imsi,hss\nsip:a@x,x,e", "", "not a number or an IMSI"},
		{"imsi,impu,hss\n" + imsi + ",*@x,e", "", "cannot belong to a user"},
		{"impu,hss,impi\nsip:a@x *@x,e,al", "", "cannot belong to a user"},
		{"impi,SIM,hss\nal," + imsi + ",e", "", "--column aor=2"},
		{"imsi,hss,pool\n", "", "--column server=2"},
		{"imsi,site\n", "", "--column server=HEADER"},
		{"SIM,hss\n" + imsi + ",e", "", "--column NAME=HEADER"},
		{"Customer,Site\nsip:a@x,e", "", "looks like a header"},
	})
}

func TestLists(t *testing.T) {
	for list, want := range map[string]string{
		"sip:a@x sip:b@x,tel:+1 555;SIPS:c@x":  "sip:a@x|sip:b@x|tel:+1 555|SIPS:c@x",
		"sip:+1@x;user=phone;tel:+1;ext=2 ; ":  "sip:+1@x;user=phone|tel:+1;ext=2",
		"a@x;b@x, +1 555 +1 556":               "a@x|b@x|+1 555|+1 556",
		`"Doe, J" <sip:a@x>, B <sip:b@x>;q=1`:  `"Doe, J" <sip:a@x>|B <sip:b@x>;q=1`,
		"a@x <sip:b@x>":                        "a@x <sip:b@x>",
		"sip:a,b;c@x;gr=d@e;+sip.instance=1":   "sip:a,b;c@x;gr=d@e;+sip.instance=1",
		"+1555;npdi@x":                         "+1555;npdi@x",
		"tel:+100 .. +199":                     "tel:+100 .. +199",
		"user:a@x, b@x\nsip:a!(b|c),;!@x\n*@y": "user:a@x, b@x|sip:a!(b|c),;!@x|*@y",
	} {
		var items []string
		for rest := list; rest != ""; {
			var first string
			first, rest = cutIdentity(rest)
			items = append(items, first)
		}
		Equal(t, list, strings.Join(items, "|"), want)
	}
}

func TestNumbers(t *testing.T) {
	column := func(name string, cases ...fileCase) []fileCase {
		for i, c := range cases {
			cases[i].file = name + "\thss\n\"" + strings.ReplaceAll(c.file, `"`, `""`) + "\"\te"
		}
		return cases
	}
	const london = "tel:+442079460000>e"
	checkRead(t, column("msisdn", []fileCase{
		{"442079460000", "", london}, {"0044 20 7946 0000", "", london}, {"+44 (0)20 7946 0000", "", london},
		{"442079460000.0", "", london}, {"'442079460000", "", london}, {`="442079460000"`, "", london},
		{"tel:442079460000", "", london}, {"020 7946 0000", "44", london}, {"(0)20 7946 0000", "44", london},
		{"2079460000", "+44", london}, {"442079460000", "0044", london}, {"+442079460000", "49", london},
		{"442,079,460,000", "", london}, {"442 079 460 000.00", "", london}, {"4.42079460000E+11", "", london},
		{"06 1234567", "39", "tel:+39061234567>e"}, {"15550100", "1", "tel:+15550100>e"},
		{"9112345678", "91 national", "tel:+919112345678>e"}, {"020*", "44", "tel:+4420*>e"},
	}...))
	checkRefused(t, column("msisdn", []fileCase{
		{"02079460000", "", "--country-code"}, {"9112345678", "91", "--national"}, {"4915112345678", "44", "--national"},
		{"4.42079E+11", "", "rounded"}, {"1", "", "too short"}, {"15550100-15550199", "", "FIRST..LAST"},
		{"15550100,15550101", "", "not a number"}, {"1", "UK", "1 to 3 digits"},
		{"1", "national", "needs --country-code"},
	}...))
	checkRead(t, column("imsi", []fileCase{
		{"1010000000007", "", "imsi:" + imsi + ">e"}, {"001 01 0000000007", "44", "imsi:" + imsi + ">e"},
		{"IMSI:12345", "", "imsi:12345>e"}, {"00101*", "", "imsi:00101*>e"},
	}...))
	checkRefused(t, column("imsi", []fileCase{
		{"2010000000007", "", "leading zeros"}, {"26201", "", "26201* for a prefix"}, {"1.01E+12", "", "rounded"},
		{"8900100000000000001", "", "15 digits"},
	}...))
	checkRead(t, column("aor", fileCase{"02079460000", "44", london}, fileCase{"tel:02079460000", "44", london}))
	checkRefused(t, column("aor",
		fileCase{"442079460000", "", "--column msisdn="}, fileCase{imsi, "44", "--column imsi="}))
}

func TestTheThirdColumnOfAFileWithNoHeader(t *testing.T) {
	checkRead(t, []fileCase{
		{"sip:a@x,e,carol\nsip:b@x,e,carol", "", "sip:a@x>e>carol; sip:b@x>e>carol"},
		{"sip:al@x,e,AL\n+1555,e,AL", "", "sip:al@x>e>AL; tel:+1555>e>AL"},
		{"sip:test@x,e,test", "", "sip:test@x>e>test"},
		{"+1555,e,Alice", "", "tel:+1555>e>Alice"},
		{"+1555,+1555,e", "", "tel:+1555>e>+1555"},
		{"+1555," + imsi + ",aaa://e", "", "tel:+1555>aaa://e>" + imsi},
		{"sip:a@x,hss,phone", "", "sip:a@x>hss>phone"},
		{"sip:a@x,e,VIP", "user=3", "sip:a@x>e>VIP"},
		{"sip:a@x,e,VIP", "ignore=3", "sip:a@x>e"},
		{"sip:a@x,e,tel:+1555", "aor=3", "sip:a@x tel:+1555>e>+1555"},
		{"Users,,\nsip:a@x,e", "", "sip:a@x>e"},
		{"Users of the East\n#sip:b@x,w\nsip:a@x,e\nTotal,1", "", "sip:a@x>e"},
	})
	var cases []fileCase
	for _, note := range []string{"VIP", "prepaid", "moved in May", "2024-05-01", "Berlin", "tel:+1555", "# old"} {
		file := "sip:a@x,e," + note + "\nsip:b@x,e," + note
		cases = append(cases, fileCase{file, "", "--column user=3 or --column ignore=3"})
	}
	checkRefused(t, append(cases, fileCase{"+49*,e,germany", "", "--column ignore=3"}))
}

func TestNotes(t *testing.T) {
	for file, want := range map[string]string{
		"imsi,hss\n1010000000007,e\n1010000000008,e": "line 2 and 1 more: an IMSI of 13 digits has lost",
		"aor,hss\nsip:chat*@x,e":                     "line 2: sip:chat*@x: this is one identity",
		"aor,hss,impi\nsip:a@x,e,NULL":               "line 2: the user \"NULL\"",
		"sip:a@x,e,carol":                            "column 3 is read as users",
		"imsi,hss,start,end\n":                       `not read: ["end" "start"]`,
	} {
		_, notes, err := mappingsOf(file, "")
		Check(t, err)
		Contains(t, strings.Join(notes, "\n"), want)
	}
}

func FuzzRows(f *testing.F) {
	f.Add("IMPI,IMPU,IMPU2,MSISDN,IMSI,HSS\nal,sip:a*@x;sip:b@x,+1 (0)2,\"1,234\",1010000000007,e", "44")
	f.Add("from;to;MSISDN prefix;pool\n030100;030199;0;e\nTotal;1", "49 national")
	f.Add("Title\n#x\n+100,+199,e,x", "ignore=4")
	f.Fuzz(func(t *testing.T, file, words string) {
		parser, err := newRowParser(optionsOf(words))
		if err != nil {
			return
		}
		reader, err := tabular.Open(strings.NewReader(file), schema, optionsOf(words))
		for err == nil {
			var row tabular.Row
			row, err = reader.Next()
			if err != nil || row.Err != nil {
				continue
			}
			mappings, _ := parser.parse(row, "e") // a bad row has none
			for _, m := range mappings {
				Equal(t, "normalized again", Must(m.Normalize()), m)
			}
		}
	})
}

// Package subscriberfile turns the rows of a file into changes to subscribers. The file is
// an export, a list that a person has made, or the subscriber table of Kamailio or OpenSIPS.
package subscriberfile

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/diameter-slf/slf/locator/tabular"
	"github.com/diameter-slf/slf/sipapp/model"
)

// Record is one row.
type Record struct {
	Line   int
	Change model.Change
	// Err says why the row is bad. It may be *Unsettled.
	Err error
}

// Reader reads one file.
type Reader struct {
	options Options
	source  source
	// vetted are the columns that are not read, as they were when last looked at.
	vetted []string
	// These are the first lines that have a domain without AORs, and AORs.
	tableLine, listLine int
	rows, withSecrets   int
	// keptNames is set once a row with a domain has kept its bare name, because it has AORs.
	keptNames bool
	// withoutRealm counts the rows whose hashes do not say their realm, and unreadHA1B those that lose an ha1b.
	withoutRealm, unreadHA1B int
}

// Open tells the file's form from its start, and by the Encoding and Columns of form.
func Open(file io.Reader, form tabular.ImportOptions, options Options) (*Reader, error) {
	options, err := options.normalize()
	if err != nil {
		return nil, err
	}
	source, err := openSource(file, form, options)
	for _, column := range form.Columns {
		name, header, _ := strings.Cut(column, "=")
		if fold(name) == "ignore" { // so that it is not vetted
			options.IgnoreColumns = append(slices.Clip(options.IgnoreColumns), header)
		}
	}
	return &Reader{options: options, source: source}, err
}

// Next returns io.EOF after the last row. Any other error refuses the whole file.
func (r *Reader) Next() (Record, error) {
	in, err := r.source.Next()
	if errors.Is(err, io.EOF) {
		return Record{}, r.end()
	}
	if err != nil {
		return Record{}, err
	}
	if err := r.vetIgnored(); err != nil {
		return Record{}, err
	}
	if in.Err != nil {
		return Record{Line: in.Line, Err: in.Err}, nil
	}
	row := row{r.options, in.Cells}
	if err := r.noteKind(row, in.Line); err != nil {
		return Record{}, err
	}
	change, err := row.change()
	r.count(row, change)
	return Record{in.Line, change, err}, nil
}

func (r *Reader) count(row row, change model.Change) {
	r.rows++
	if slices.ContainsFunc(row.cells[passwordColumn:amfColumn], func(cell string) bool { return cell != "" }) {
		r.withSecrets++
	}
	if change.Realm == "" && change.Password == "" && change.HA1 != nil {
		r.withoutRealm++
	}
	if change.Realm == "" && change.HA1B == nil && row.cells[ha1bColumn] != "" {
		r.unreadHA1B++
	}
}

// unread returns the first column that is passed over unasked, and has such a name.
func (r *Reader) unread(isSuch func(folded string) bool) (name string, found bool) {
	for _, name := range r.source.Ignored() {
		if isSuch(fold(name)) && !hasName(r.options.IgnoreColumns, name) {
			return name, true
		}
	}
	return "", false
}

func errUnread(column, holds, readAs string) error {
	return fmt.Errorf("the column %.60q looks like %s, and is not read: name it %s, or pass --ignore-column %.60q",
		column, holds, readAs, column)
}

func (r *Reader) vetIgnored() error {
	if slices.Equal(r.vetted, r.source.Ignored()) {
		return nil
	}
	r.vetted = slices.Clone(r.source.Ignored())
	if name, found := r.unread(identityName.MatchString); found {
		return errUnread(name, "identities", "aors or impu")
	}
	return nil
}

// end lets a column such as voicemail_password pass, if the credentials are in another.
func (r *Reader) end() error {
	name, found := r.unread(credentialName.MatchString)
	if found && r.rows > 0 && r.withSecrets == 0 {
		return errUnread(name, "credentials", "password, ha1 or k")
	}
	return io.EOF
}

func (r *Reader) noteKind(row row, line int) error {
	r.keptNames = r.keptNames || row.aors() != "" && row.domain() != ""
	switch {
	case row.aors() != "" && r.listLine == 0:
		r.listLine = line
	case row.isTableRow() && r.tableLine == 0:
		r.tableLine = line
	}
	if r.listLine == 0 || r.tableLine == 0 || r.options.Domain != "" {
		return nil
	}
	return fmt.Errorf("line %d has AORs and line %d only a domain, so whether a name stands for name@domain would be "+
		"a guess; pass --ignore-column domain if it does not, or ignore the column of AORs", r.listLine, r.tableLine)
}

// Recheck judges a good row again once the whole file has been read. In a table, one
// with no domain must not change another user that has its bare name.
func (r *Reader) Recheck(change model.Change) error {
	if r.tableLine != 0 && len(change.AORs) == 0 {
		return r.ExplainNoAOR(fmt.Errorf("%s has no domain", change.Name))
	}
	return nil
}

// ExplainNoAOR takes the refusal of a row that has no AOR, and makes it *Unsettled if no row has any of its own.
func (r *Reader) ExplainNoAOR(cause error) error {
	if r.listLine != 0 {
		return cause
	}
	return &Unsettled{cause, "a new subscriber needs a column aors, or a domain: " +
		"pass --domain to make each row that has none sip:NAME@DOMAIN"}
}

// ExplainNamesake takes the refusal of a second row for a name, and makes it *Unsettled
// if domains may tell them apart.
func (r *Reader) ExplainNamesake(cause error) error {
	if !r.keptNames {
		return cause
	}
	return &Unsettled{cause, "a row with AORs keeps its name whatever its domain: " +
		"write the names as NAME@DOMAIN, or pass --ignore-column aors"}
}

// Notes say what was passed over or taken for granted in the rows so far.
func (r *Reader) Notes() (notes []string) {
	notes = r.source.notes()
	if r.withoutRealm > 0 {
		notes = append(notes, fmt.Sprintf("%d rows have an H(A1) and no realm, so it must be for the realm that "+
			"the user has, or else the server's; --realm names another", r.withoutRealm))
	}
	if r.unreadHA1B > 0 {
		notes = append(notes, fmt.Sprintf("ha1b is not read in %d rows that have no realm or domain", r.unreadHA1B))
	}
	return notes
}

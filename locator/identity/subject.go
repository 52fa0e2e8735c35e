package identity

import (
	"bytes"
	"fmt"
	"regexp"
	"strings"
)

// Form is the way in which a request gives an identity.
type Form uint8

// The forms.
const (
	// AsURI is any text that Append reads.
	AsURI Form = iota
	// AsUserName is a User-Name.
	AsUserName
	// AsIMSI is a User-Name that holds an IMSI.
	AsIMSI
	// AsMSISDN is a number in TBCD.
	AsMSISDN
)

// Subject is an identity as a request gives it.
type Subject struct {
	Form Form
	Data []byte
}

// Forms returns the canonical identity, and a second one to try if the first
// has no entry, or nil. Both are built in scratch.
func (s Subject) Forms(scratch []byte) (first, second []byte, err error) {
	switch s.Form {
	case AsUserName:
		first, err = AppendUser(scratch[:0], s.Data)
	case AsMSISDN:
		first, err = AppendMSISDN(scratch[:0], s.Data)
	case AsIMSI:
		if first, err = AppendIMSI(scratch[:0], s.Data); err != nil {
			first, err = AppendUser(scratch[:0], s.Data)
		} else {
			second, _ = AppendUser(first[len(first):], s.Data) // digits are a valid name
		}
	case AsURI:
		var phone bool
		if first, phone, err = Append(scratch[:0], s.Data); phone {
			second, _ = AppendTelForm(first[len(first):], first) // empty if it is no number after all
		}
	}
	if len(second) == 0 {
		second = nil
	}
	return first, second, err
}

// Split takes a canonical identity apart. The domain is empty if it has none.
func Split(canonical []byte) (scheme, local, domain []byte) {
	colon := bytes.IndexByte(canonical, ':') + 1
	scheme, local = canonical[:colon], canonical[colon:]
	if at := bytes.LastIndexByte(local, '@'); at >= 0 {
		return scheme, local[:at], local[at+1:]
	}
	return scheme, local, nil
}

var scientific = regexp.MustCompile(`(^|[:+])[0-9]([.,][0-9]+)?[Ee]\+[0-9]{2}($|[@;])`)

// CheckUndamaged refuses a number that a spreadsheet has rounded to a form such as 1.55512E+10.
func CheckUndamaged(text string) error {
	if (strings.Contains(text, "E+") || strings.Contains(text, "e+")) && scientific.MatchString(text) {
		return fmt.Errorf("%.100q looks like a number that a spreadsheet has rounded, so its digits are lost; format the column as text and export it again", text)
	}
	return nil
}

// CheckUserName reports whether name can be provisioned as a User-Name.
func CheckUserName(name string) error {
	var buffer [len(User) + MaxUserName]byte
	if _, err := AppendUser(buffer[:0], []byte(name)); err != nil {
		return fmt.Errorf("user %.100q: %w", name, err)
	}
	return CheckUndamaged(name)
}

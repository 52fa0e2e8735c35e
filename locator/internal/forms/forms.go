// Package forms knows the other names under which the subscriber of an identity may have
// been provisioned: the number in a SIP URI, and the IMSI in a name that was made from one.
package forms

import (
	"bytes"
	"errors"
	"slices"

	"github.com/diameter-slf/slf/locator/identity"
)

// Forms are canonical identities, valid until the next Read. Each but Own may be nil.
// Once it has been used, Read allocates nothing.
type Forms struct {
	// Own is nil only for a local number that has no context.
	Own []byte
	// Tel is the tel: form of a SIP URI with user=phone, with any extension or context.
	Tel []byte
	// Number is the global tel: number, or the imsi:, that the identity holds. It may be Own.
	Number []byte
	// NumberOnly means that a domain, if the identity has one, is no part of whom it names.
	NumberOnly bool
	// Users are for an IMSI: the User-Name of its digits, and the public identity of a
	// private one or the other way round (3GPP TS 23.003 §13.3, §13.4B).
	Users [2][]byte

	texts []byte
}

// Read fails if the subject is no identity.
func (f *Forms) Read(subject identity.Subject) error {
	*f = Forms{texts: slices.Grow(f.texts[:0], 8*identity.MaxInput)}
	isPhone, err := f.readOwn(subject)
	if errors.Is(err, identity.ErrNoContext) {
		return nil
	}
	if err != nil {
		return err
	}
	scheme, local, domain := identity.Split(f.Own)
	switch string(scheme) {
	case identity.IMSI:
		f.setIMSI(local)
	case identity.Tel:
		f.Number, f.NumberOnly = f.globalNumber(local), true
	case identity.User:
		f.readParts(local, domain, identity.SIP, false)
	default:
		f.readParts(local, domain, identity.User, isPhone)
	}
	return nil
}

func (f *Forms) readOwn(subject identity.Subject) (isPhone bool, err error) {
	var own []byte
	if subject.Form == identity.AsURI {
		own, isPhone, err = appendGlobal(f.free(), subject.Data)
	} else {
		own, _, err = subject.Forms(f.free())
	}
	if err == nil {
		f.Own = f.keep(own)
	}
	return isPhone, err
}

func (f *Forms) readParts(local, domain []byte, otherScheme string, isPhone bool) {
	if isPhone {
		tel, _ := identity.AppendTelForm(f.free(), f.Own) // empty if it is no number after all
		f.Tel = f.keep(tel)
	}
	imsi, in3GPP := imsiIn(local, domain)
	switch {
	case imsi != nil && !isPhone:
		f.setIMSI(imsi)
		if domain != nil {
			_, body, _ := bytes.Cut(f.Own, []byte(":"))
			f.Users[1] = f.join(otherScheme, body)
		}
	case isPhone, in3GPP:
		f.Number, f.NumberOnly = f.globalNumber(local), true
	case bytes.HasPrefix(local, []byte("+")):
		f.Number = f.globalNumber(local)
	}
}

func (f *Forms) setIMSI(digits []byte) {
	f.Number, f.NumberOnly = f.join(identity.IMSI, digits), true
	f.Users[0] = f.join(identity.User, digits)
}

// globalNumber reads a telephone-subscriber (RFC 3966 §3), and returns nil for a local one.
// A context that is a number goes in front, and digits alone are taken to start with a country code.
func (f *Forms) globalNumber(subscriber []byte) []byte {
	digits, parameters, _ := bytes.Cut(subscriber, []byte(";"))
	var context []byte
	for parameter := range bytes.SplitSeq(parameters, []byte(";")) {
		name, value, _ := bytes.Cut(parameter, []byte("="))
		if bytes.EqualFold(name, []byte("phone-context")) {
			context = value
		}
	}
	number := append(f.free(), identity.Tel+"+"...)
	switch {
	case bytes.HasPrefix(digits, []byte("+")):
		digits = digits[1:]
	case bytes.HasPrefix(context, []byte("+")):
		number = appendDigits(number, context[1:])
	case context != nil, bytes.HasPrefix(digits, []byte("0")):
		return nil
	}
	if number == nil {
		return nil
	}
	return f.keep(appendDigits(number, digits))
}

// appendDigits leaves out separators. It returns nil for any other character, or for no digit.
func appendDigits(dst, text []byte) []byte {
	start := len(dst)
	for _, c := range text {
		switch {
		case '0' <= c && c <= '9':
			dst = append(dst, c)
		case c != '-' && c != '.' && c != '(' && c != ')':
			return nil
		}
	}
	if len(dst) == start {
		return nil
	}
	return dst
}

// free is where the next text is built, and keep takes that one.
func (f *Forms) free() []byte { return f.texts[len(f.texts):] }

func (f *Forms) keep(text []byte) []byte {
	if len(text) == 0 {
		return nil
	}
	f.texts = append(f.texts, text...)
	return slices.Clip(f.texts[len(f.texts)-len(text):])
}

func (f *Forms) join(scheme string, body []byte) []byte {
	return f.keep(append(append(f.free(), scheme...), body...))
}

// Package dictionary is the go-diameter dictionary of the Diameter SIP
// application (RFC 4740), and describes messages for people and programs.
package dictionary

import (
	"bytes"
	_ "embed" // the dictionaries
	"encoding/xml"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/fiorix/go-diameter/v4/diam/dict"

	"github.com/diameter-slf/slf/peering/wire"
)

// SIP is application 6 in go-diameter's XML form, for dict.Parser.Load.
//
//go:embed sip.xml
var SIP string

//go:embed common.xml
var common string

//go:embed cx.xml
var cx string

// Parser returns a lenient parser that knows the base protocol, application 6,
// and the AVPs of RFC 9390, RFC 7683, RFC 7944 and 3GPP that this module reads. It is shared: load
// nothing into it.
func Parser() *dict.Parser { return parser() }

var parser = sync.OnceValue(func() *dict.Parser {
	p, err := load()
	if err != nil {
		panic(err) // the input is compiled in, and a test loads it
	}
	return p
})

// load copies the base protocol, to leave go-diameter's global parser alone.
func load() (*dict.Parser, error) {
	base := *dict.Default.Apps()[0]
	base.AVP = slices.Clone(base.AVP)
	for i, avp := range base.AVP {
		unlinked := *avp
		unlinked.App = nil
		base.AVP[i] = &unlinked
	}
	baseXML, err := xml.Marshal(dict.File{App: []*dict.App{&base}})
	if err != nil {
		return nil, err
	}
	p, err := dict.NewParser()
	if err != nil {
		return nil, err
	}
	p.Strict = false
	err = p.Load(bytes.NewReader(baseXML))
	for _, text := range []string{common, cx, SIP} {
		err = errors.Join(err, p.Load(strings.NewReader(text)))
	}
	return p, err
}

// Enumerated returns an AVP of application 6 by its value's name, such as
// RE_REGISTRATION or re-registration.
func Enumerated(code wire.Code, name string) (wire.AVP, error) {
	definition, err := Parser().FindAVPByCode(uint32(wire.AppSIP), code.Number(), uint32(code.Vendor()))
	if err != nil {
		return nil, err
	}
	var names []string
	for _, item := range definition.Data.Enum {
		if names = append(names, item.Name); strings.EqualFold(item.Name, strings.ReplaceAll(name, "-", "_")) {
			return wire.Uint32(code, uint32(item.Code)), nil
		}
	}
	return nil, fmt.Errorf("%q is no %s; use one of %s", name, definition.Name, strings.Join(names, ", "))
}

// CommandName returns a name such as "LIR" or "LIA", or "" if it is not known.
func CommandName(app wire.Application, command wire.Command, request bool) string {
	if app == wire.AppCx && command >= wire.CxUserAuthorization && command <= wire.CxPushProfile {
		// Its commands have the names and the order of RFC 4740's.
		app, command = wire.AppSIP, command-wire.CxUserAuthorization+wire.UserAuthorization
	}
	found, err := Parser().FindCommand(uint32(app), uint32(command))
	switch {
	case err != nil:
		return ""
	case request:
		return found.Short + "R"
	default:
		return found.Short + "A"
	}
}

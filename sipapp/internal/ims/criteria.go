// Package ims reads initial filter criteria, and writes the IMS subscription that
// an S-CSCF downloads (3GPP TS 29.228 annexes B and E).
package ims

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"math"
	"net/url"
	"slices"
	"strings"
)

// Criterion is an InitialFilterCriteria element. The order of the fields is the schema's.
type Criterion struct {
	XMLName     xml.Name          `xml:"InitialFilterCriteria"`
	Priority    *int32            `xml:"Priority"`
	Trigger     *trigger          `xml:"TriggerPoint"`
	Server      applicationServer `xml:"ApplicationServer"`
	ProfilePart *uint8            `xml:"ProfilePartIndicator"`
}

type trigger struct {
	IsCNF  *flag          `xml:"ConditionTypeCNF"`
	Points []triggerPoint `xml:"SPT"`
}

type triggerPoint struct {
	Negated     *flag          `xml:"ConditionNegated"`
	Groups      []int32        `xml:"Group"`
	RequestURI  *string        `xml:"RequestURI"`
	Method      *string        `xml:"Method"`
	Header      *header        `xml:"SIPHeader"`
	SessionCase *uint8         `xml:"SessionCase"`
	Description *description   `xml:"SessionDescription"`
	Extension   *registrations `xml:"Extension"`
}

type header struct {
	Name    string  `xml:"Header"`
	Content *string `xml:"Content"`
}

type description struct {
	Line    string  `xml:"Line"`
	Content *string `xml:"Content"`
}

type registrations struct {
	Types []registrationType `xml:"RegistrationType"`
}

type registrationType uint16 // a list of bytes would be read as text

type applicationServer struct {
	Name            string     `xml:"ServerName"`
	DefaultHandling *uint8     `xml:"DefaultHandling"`
	ServiceInfo     *string    `xml:"ServiceInfo"`
	Extension       *inclusion `xml:"Extension"`
}

type inclusion struct {
	Request  *struct{} `xml:"IncludeRegisterRequest"`
	Response *struct{} `xml:"IncludeRegisterResponse"`
}

// flag is written as a digit, which is all that some S-CSCFs read.
type flag bool

func (f flag) MarshalText() ([]byte, error) {
	if f {
		return []byte("1"), nil
	}
	return []byte("0"), nil
}

// ParseCriteria takes the InitialFilterCriteria elements of any document, such as a whole subscription.
// It refuses what the Cx schema does not allow, and what it would have to leave out.
func ParseCriteria(text string) (criteria []Criterion, err error) {
	in := newDecoder([]byte(text))
	for {
		token, err := in.Token()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return nil, err
		}
		start, isStart := token.(xml.StartElement)
		if !isStart || start.Name.Local != "InitialFilterCriteria" {
			continue
		}
		line, _ := in.InputPos()
		criterion, err := readCriterion(in, start)
		if err != nil {
			return nil, fmt.Errorf("the criterion at line %d: %w", line, err)
		}
		if slices.ContainsFunc(criteria, func(c Criterion) bool { return *c.Priority == *criterion.Priority }) {
			return nil, fmt.Errorf("the criterion at line %d: another has the priority %d too", line, *criterion.Priority)
		}
		criteria = append(criteria, criterion)
	}
	if len(criteria) == 0 {
		return nil, errors.New("it has no InitialFilterCriteria element")
	}
	slices.SortFunc(criteria, byPriority)
	return criteria, nil
}

func newDecoder(text []byte) *xml.Decoder {
	in := xml.NewDecoder(bytes.NewReader(text))
	// The text is UTF-8 by now, whatever its file declared.
	in.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	return in
}

func byPriority(a, b Criterion) int { return cmp.Compare(*a.Priority, *b.Priority) }

func readCriterion(in *xml.Decoder, start xml.StartElement) (c Criterion, err error) {
	var raw struct {
		Inner string `xml:",innerxml"`
	}
	if err := in.DecodeElement(&raw, &start); err != nil {
		return c, err
	}
	given := []byte("<InitialFilterCriteria>" + raw.Inner + "</InitialFilterCriteria>")
	if err := xml.Unmarshal(given, &c); err != nil {
		return c, err
	}
	c.Server.Name = strings.TrimSpace(c.Server.Name)
	return c, cmp.Or(checkNothingLost(given, []byte(FormatCriteria([]Criterion{c}))), c.check())
}

// checkNothingLost finds an element that is misspelt, misplaced or repeated, which decoding passes over.
func checkNothingLost(given, written []byte) error {
	kept := pathsOf(written)
	for _, path := range pathsOf(given) {
		i := slices.Index(kept, path)
		if i < 0 {
			return fmt.Errorf("the element %.100s is not known, or stands too often", path)
		}
		kept = slices.Delete(kept, i, i+1)
	}
	return nil
}

func pathsOf(document []byte) (paths []string) {
	var open []string
	for in := newDecoder(document); ; {
		token, _ := in.Token() // it has been read before
		switch element := token.(type) {
		case nil:
			return paths
		case xml.StartElement:
			open = append(open, element.Name.Local)
			paths = append(paths, strings.Join(open[1:], "/"))
		case xml.EndElement:
			open = open[:len(open)-1]
		}
	}
}

func exceeds(value *uint8, most uint8) bool { return value != nil && *value > most }

func (c Criterion) check() error {
	// The sets of one user are put one after the other where their priorities meet.
	const maxPriority = math.MaxInt32 / 2
	switch {
	case c.Priority == nil || *c.Priority < 0 || *c.Priority > maxPriority:
		return fmt.Errorf("it needs a Priority from 0 to %d", maxPriority)
	case !isSIPURI(c.Server.Name):
		return fmt.Errorf("the ServerName %.100q is not a SIP URI", c.Server.Name)
	case exceeds(c.Server.DefaultHandling, 1), exceeds(c.ProfilePart, 1):
		return errors.New("a DefaultHandling or ProfilePartIndicator is 0 or 1")
	case c.Trigger == nil:
		return nil
	case c.Trigger.IsCNF == nil, len(c.Trigger.Points) == 0:
		return errors.New("a TriggerPoint needs a ConditionTypeCNF and an SPT")
	}
	for _, point := range c.Trigger.Points {
		if err := point.check(); err != nil {
			return err
		}
	}
	return nil
}

func isSIPURI(text string) bool {
	scheme, rest, _ := strings.Cut(strings.ToLower(text), ":")
	_, err := url.PathUnescape(rest)
	return (scheme == "sip" || scheme == "sips") && rest != "" && err == nil && !strings.ContainsAny(rest, " \t\r\n<>\"#")
}

func (p triggerPoint) check() error {
	const lastSessionCase, lastRegistrationType, maxRegistrationTypes = 3, 2, 2
	conditions := []bool{p.RequestURI != nil, p.Method != nil, p.Header != nil, p.SessionCase != nil, p.Description != nil}
	switch {
	case len(p.Groups) == 0 || slices.Min(p.Groups) < 0:
		return errors.New("an SPT needs a Group, from 0 up")
	case len(slices.DeleteFunc(conditions, func(has bool) bool { return !has })) != 1:
		return errors.New("an SPT has one of RequestURI, Method, SIPHeader, SessionCase and SessionDescription")
	case exceeds(p.SessionCase, lastSessionCase):
		return fmt.Errorf("a SessionCase is from 0 to %d", lastSessionCase)
	case p.Header != nil && p.Header.Name == "", p.Description != nil && p.Description.Line == "":
		return errors.New("a SIPHeader needs a Header, and a SessionDescription a Line")
	case p.Extension == nil || len(p.Extension.Types) == 0:
		return nil
	case len(p.Extension.Types) > maxRegistrationTypes, slices.Max(p.Extension.Types) > lastRegistrationType:
		return fmt.Errorf("an SPT has up to %d RegistrationTypes, from 0 to %d", maxRegistrationTypes, lastRegistrationType)
	default:
		return nil
	}
}

// FormatCriteria gives what ParseCriteria reads, one criterion on a line.
func FormatCriteria(criteria []Criterion) string {
	var text strings.Builder
	for _, c := range criteria {
		c.XMLName = xml.Name{}
		element, _ := xml.Marshal(c) // the type cannot fail
		text.Write(append(element, '\n'))
	}
	return text.String()
}

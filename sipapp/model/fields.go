package model

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

// Field is one field of Subscriber, for the places that name fields in text:
// changes, files and flags.
type Field struct {
	// Name is the JSON name.
	Name  string
	index int
}

var fields = func() (list []Field) {
	for field := range reflect.TypeFor[Subscriber]().Fields() {
		name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		list = append(list, Field{name, len(list)})
	}
	return list[1:]
}()

// Fields returns all but the subscriber's name.
func Fields() []Field { return slices.Clone(fields) }

func (f Field) in(s *Subscriber) reflect.Value { return reflect.ValueOf(s).Elem().Field(f.index) }

// FieldNames returns the names of the fields that the change sets.
func (c Change) FieldNames() []string {
	names := slices.Clone(c.Fields)
	for _, f := range fields {
		if len(c.Fields) == 0 && !f.in(&c.Subscriber).IsZero() {
			names = append(names, f.Name)
		}
	}
	return names
}

// Apply returns s with the change's fields set.
func (c Change) Apply(s Subscriber) (Subscriber, error) {
	s.Name = c.Name
	for _, name := range c.FieldNames() {
		i := slices.IndexFunc(fields, func(f Field) bool { return f.Name == name })
		if i < 0 {
			return s, fmt.Errorf("a subscriber has no field %.40q", name)
		}
		fields[i].in(&s).Set(fields[i].in(&c.Subscriber))
	}
	return s, nil
}

const binaryMark = "base64:"

// Text gives the field as Parse reads it: a list as words with spaces between
// them, and profiles as a JSON object from type to text.
func (f Field) Text(s *Subscriber) string {
	switch value := f.in(s).Interface().(type) {
	case []Profile:
		object := map[string]string{}
		for _, p := range value {
			if object[p.Type] = string(p.Data); !utf8.Valid(p.Data) || strings.HasPrefix(object[p.Type], binaryMark) {
				object[p.Type] = binaryMark + base64.StdEncoding.EncodeToString(p.Data)
			}
		}
		if len(object) == 0 {
			return ""
		}
		text, _ := json.Marshal(object) // strings cannot fail
		return string(text)
	case []string:
		wouldSplit := func(item string) bool {
			return strings.ContainsAny(item, " ,[") || !slices.Equal(f.split(item), []string{item})
		}
		if slices.ContainsFunc(value, wouldSplit) {
			text, _ := json.Marshal(value) // strings cannot fail
			return string(text)
		}
		return strings.Join(value, " ")
	case []uint32:
		return strings.Trim(fmt.Sprint(value), "[]")
	default:
		return fmt.Sprint(value)
	}
}

var thousands = regexp.MustCompile(`^[0-9]{1,3}(,[0-9]{3}){1,3}$`)

func (f Field) split(list string) []string {
	switch f.Name {
	case "aors", "accounting_servers", "credit_control_servers", "prohibited_callers", "prohibited_callees":
		return splitURIs(list)
	default:
		return splitWords(list)
	}
}

// Parse sets the field from text. A list may also have commas or semicolons, or be a JSON array.
func (f Field) Parse(s *Subscriber, text string) (err error) {
	words := f.split(text)
	switch field := f.in(s); target := field.Addr().Interface().(type) {
	case *[]Profile:
		*target, err = parseProfiles(text)
	case *[]string:
		if *target = words; strings.HasPrefix(text, "[") {
			err = json.Unmarshal([]byte(text), target)
		}
	case *[]uint32:
		if thousands.MatchString(text) {
			err = fmt.Errorf("%q may be one number or several; write it without commas", text)
		} else if json.Unmarshal([]byte("["+strings.Trim(strings.Join(words, ","), "[],")+"]"), target) != nil {
			err = fmt.Errorf("%.40q is not a list of whole numbers", text)
		}
	case *bool:
		*target, err = parseBool(text)
	default:
		field.SetString(text)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", f.Name, err)
	}
	return nil
}

func parseBool(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "yes", "y":
		return true, nil
	case "no", "n":
		return false, nil
	}
	value, err := strconv.ParseBool(strings.ToLower(text))
	if err != nil {
		return false, fmt.Errorf("%.20q is neither true nor false", text)
	}
	return value, nil
}

func parseProfiles(text string) (profiles []Profile, err error) {
	var object map[string]string
	if text != "" && json.Unmarshal([]byte(text), &object) != nil {
		return nil, errors.New(`they are a JSON object such as {"type.example.com": "text"}`)
	}
	for _, kind := range slices.Sorted(maps.Keys(object)) {
		data := []byte(object[kind])
		if encoded, isBinary := strings.CutPrefix(object[kind], binaryMark); isBinary {
			if data, err = base64.StdEncoding.DecodeString(encoded); err != nil {
				return nil, err
			}
		}
		profiles = append(profiles, Profile{kind, data})
	}
	return profiles, nil
}

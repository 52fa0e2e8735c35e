package server

import (
	"bytes"
	"encoding/json"
	"errors"
	"slices"
	"strconv"

	"github.com/diameter-slf/slf/raftstore"
)

// A query parameter has the same type on every route. The others are text.
var (
	numberBits = map[string]int{"seconds": 8, "limit": 31, "application": 32, "if_revision": 64}
	flags      = []string{"dry_run", "force", "move_users", "open", "provisioned", "realms", "rules"}
)

func (x *exchange) checkParameters(rt route) error {
	if x.query = x.URL.Query(); rt.access == anyone {
		return nil
	}
	for name := range x.query {
		value := x.text(name)
		_, notNumber := strconv.ParseUint(value, 10, numberBits[name])
		switch {
		case !slices.Contains(rt.parameters, name):
			return raftstore.ErrInvalid.Errorf("the query parameter %.40q is not known here", name)
		case numberBits[name] > 0 && notNumber != nil:
			return raftstore.ErrInvalid.Errorf("the query parameter %s must be a whole number of up to %d bits", name, numberBits[name])
		case slices.Contains(flags, name) && value != "true" && value != "false":
			return raftstore.ErrInvalid.Errorf("the query parameter %s must be true or false", name)
		}
	}
	return nil
}

func (x *exchange) text(name string) string { return x.query.Get(name) }

func (x *exchange) flag(name string) bool { return x.text(name) == "true" }

// number returns zero for a parameter that is absent.
func (x *exchange) number(name string) uint64 {
	value, _ := strconv.ParseUint(x.text(name), 10, 64) // checkParameters has seen to it
	return value
}

func (x *exchange) ifRevision() *raftstore.Revision {
	if !x.query.Has("if_revision") {
		return nil
	}
	return new(raftstore.Revision(x.number("if_revision")))
}

// decodeStrictly refuses a field that it does not know, which may be a misspelt condition.
func decodeStrictly[T any](text []byte, into *T) error {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(into); err != nil {
		return err
	} else if decoder.More() {
		return errors.New("it holds more than one JSON value")
	}
	return nil
}

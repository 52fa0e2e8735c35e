package subscriberfile

import (
	"fmt"
	"slices"

	"github.com/diameter-slf/slf/sipapp/digest"
	"github.com/diameter-slf/slf/sipapp/model"
)

// Options are shards.FileOptions.
type Options struct {
	Domain, Realm string
	Prefer        string
	HashAlgorithm digest.Algorithm
	Format, Table string
	Header        []string
	IgnoreColumns []string
}

const preferPassword, preferHashes = "password", "ha1"

func (o Options) normalize() (Options, error) {
	if !slices.Contains([]string{"", preferPassword, preferHashes}, o.Prefer) {
		return o, fmt.Errorf("--prefer is password or ha1, and not %.20q", o.Prefer)
	}
	if o.Domain != "" {
		if _, err := addressOf("user", o.Domain); err != nil {
			return o, fmt.Errorf("--domain: %w", err)
		}
	}
	example := model.Change{Subscriber: model.Subscriber{Name: "user", Realm: o.Realm, Algorithm: o.HashAlgorithm}}
	example, err := example.Normalize()
	o.HashAlgorithm = example.Algorithm.Base()
	return o, err
}

// Unsettled is a row that is bad for want of a flag or a column, so that leaving it out is no remedy.
type Unsettled struct {
	Cause  error
	Advice string
}

func (u *Unsettled) Error() string { return u.Cause.Error() }

func (u *Unsettled) Unwrap() error { return u.Cause }

package shards

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/model"
)

// NameOf returns the name of the user that has an identity: an AOR, a number, an IMSI or user:NAME.
// A user's own name comes first, and text that is nobody's comes back as it is.
func (d *Directory) NameOf(ctx context.Context, text string) (string, error) {
	forms := formsOf(text)
	if len(forms) == 0 {
		return text, nil
	}
	if d.table == nil {
		return d.nameAtShard(ctx, text, forms)
	}
	if identity.CheckUserName(text) == nil {
		forms = append([]string{identity.User + text}, forms...)
	}
	entries, err := d.table.Entries(ctx, forms)
	for _, entry := range entries {
		if entry.Server != "" && entry.User != "" {
			return entry.User, nil
		}
	}
	if finder, canFind := d.table.(interface {
		Lookup(context.Context, string) (locator.Match, error)
	}); canFind && err == nil {
		match, _ := finder.Lookup(ctx, forms[len(forms)-1]) // which knows an IMSI within a name
		return cmp.Or(match.Entry.User, text), nil
	}
	if errors.Is(err, raftstore.ErrInvalid) {
		return text, nil
	}
	return text, err
}

// formsOf returns none for text that can only be a name.
func formsOf(text string) (forms []string) {
	spellings := []string{text}
	if identity.IsDigits(text) {
		spellings = []string{identity.Tel + "+" + text, identity.IMSI + text}
	}
	for _, spelling := range spellings {
		first, second, err := identity.Subject{Data: []byte(spelling)}.Forms(nil)
		if err == nil {
			forms = append(forms, string(first))
		}
		if err == nil && second != nil {
			forms = append(forms, string(second))
		}
	}
	return forms
}

func (d *Directory) nameAtShard(ctx context.Context, text string, forms []string) (string, error) {
	claims, err := d.shards[0].Claims(ctx, model.ClaimQuery{Names: []string{text}, AORs: forms})
	if hasNoRoute(err) {
		return text, nil
	}
	if err != nil || len(claims.Items) == 1 && claims.Items[0].Version != "" {
		return text, err
	}
	return cmp.Or(append(claims.Holders, strings.TrimPrefix(text, identity.User))...), nil
}

// NamesOf is NameOf for several. It gives each name once, in order.
func (d *Directory) NamesOf(ctx context.Context, texts []string) (names []string, err error) {
	for _, text := range texts {
		name, err := d.NameOf(ctx, text)
		if err != nil {
			return nil, err
		}
		names = append(names, name)
	}
	return slices.Compact(slices.Sorted(slices.Values(names))), nil
}

package shards

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/raftstore"
)

// gap is what the table lacks, or has too much, for one user.
type gap struct {
	// misplaced is on another shard's pool, and unowned on a shard's although it is gone.
	misplaced, unowned bool
	missing, strays    []string
}

func (d *Directory) gapOf(s *standing) (g gap) {
	if d.isForeign(s.entry) { // it may be on its way from another maker's HSS
		return g
	}
	if s.Owner == nobody {
		return gap{unowned: s.Gone && s.entry.Server != "" && !s.held}
	}
	aors := s.holding().AORs
	g.misplaced = s.entry.Server != "" && s.entry.Server != d.shards[s.Owner].Name
	for _, aor := range aors {
		if !slices.Contains(s.entry.Identities, aor) {
			g.missing = append(g.missing, aor)
		}
	}
	for _, id := range s.entry.Identities {
		if !slices.Contains(aors, id) && !strings.HasPrefix(id, identity.IMSI) { // an IMSI is no shard's business
			g.strays = append(g.strays, id)
		}
	}
	return g
}

// mendTable makes the table follow the standings, and returns those that it wrote for.
func (d *Directory) mendTable(ctx context.Context, standings []*standing) (written []*standing, err error) {
	ctx = unkeyed(ctx)
	gaps, wanted := make([]gap, len(standings)), []wish(nil)
	for i, s := range standings {
		gaps[i] = d.gapOf(s)
		for _, aor := range gaps[i].missing {
			wanted = append(wanted, wish{s.name, aor})
		}
	}
	rivals, err := d.mappedRivals(ctx, wanted)
	if err != nil {
		return nil, err
	}
	var mappings []locator.Mapping
	var strays []string
	for i, s := range standings {
		g, before := gaps[i], len(mappings)+len(strays)
		if g.misplaced {
			mappings = append(mappings, locator.Mapping{Identity: identity.User + s.name, Server: d.shards[s.Owner].Name})
		}
		for _, aor := range g.missing {
			if rival := rivals[wish{s.name, aor}]; rival == nil || !d.keeps(rival, aor) {
				mappings = append(mappings, locator.Mapping{Identity: aor, Server: d.shards[s.Owner].Name, User: s.name})
			}
		}
		strays = append(strays, g.strays...)
		if g.unowned {
			if err := d.unmap(ctx, s.entry); err != nil {
				return nil, err
			}
		}
		if g.unowned || len(mappings)+len(strays) > before {
			written = append(written, s)
		}
	}
	if err := d.setMappings(ctx, mappings); err != nil {
		return nil, err
	}
	return written, d.unmapStrays(ctx, strays, written)
}

// unmap leaves an entry that has changed since it was read.
func (d *Directory) unmap(ctx context.Context, entry locator.Entry) error {
	_, err := d.table.DeleteMapping(ctx, entry.Identity, &entry.Revision)
	if errors.Is(err, raftstore.ErrRevision) || errors.Is(err, raftstore.ErrNotFound) {
		return nil
	}
	return err
}

// unmapStrays leaves those that another user has taken since.
func (d *Directory) unmapStrays(ctx context.Context, strays []string, users []*standing) error {
	entries, err := d.table.Entries(ctx, strays)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		isStray := func(s *standing) bool {
			return s.name == entry.User && slices.Contains(d.gapOf(s).strays, entry.Identity)
		}
		if !slices.ContainsFunc(users, isStray) {
			continue
		}
		if err := d.unmap(ctx, entry); err != nil {
			return err
		}
	}
	return nil
}

func (d *Directory) setMappings(ctx context.Context, mappings []locator.Mapping) error {
	const atOnce = 500 // of the longest mappings, one write holds this many
	for some := range slices.Chunk(mappings, atOnce) {
		result, err := d.table.SetMappings(ctx, some, locator.BatchOptions{})
		if err != nil {
			return err
		}
		for _, refusal := range result.Refused {
			if refusal.Class != raftstore.ErrConflict { // a user that has moved meanwhile is looked at again
				return &refusal.Failure
			}
		}
	}
	return nil
}

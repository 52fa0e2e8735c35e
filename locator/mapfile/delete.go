package mapfile

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/locator/tabular"
)

// DeleteMatching deletes the entries that pass the filter of a query.
func DeleteMatching(ctx context.Context, table Table, q locator.ListQuery, options Options) (Report, error) {
	return deleteChosen(ctx, table, options, func(p *pruning, report *tabular.Report) error {
		return table.EachMapping(ctx, q, func(m locator.Mapping) error {
			report.Rows++
			if report.Rows%locator.MaxBatch == 0 {
				p.Report("selecting", report.Rows, 0)
			}
			return p.doom(m)
		})
	})
}

// DeleteListed deletes the entries of a file's identities, and counts those that have none as
// unchanged. The file is read as for an import, but needs no servers. A user takes its identities along.
func DeleteListed(ctx context.Context, table Table, file io.Reader, options Options) (Report, error) {
	return deleteChosen(ctx, table, options, func(p *pruning, report *tabular.Report) error {
		parser, err := newRowParser(options.ImportOptions)
		if err != nil {
			return err
		}
		reader, err := tabular.Open(file, listSchema(), options.ImportOptions)
		if err != nil {
			return err
		}
		defer report.NoteIgnored(reader)
		for more := true; more; {
			var identities []string
			identities, more, err = readIdentities(reader, parser, report)
			if err == nil {
				err = p.doomEach(ctx, identities, report)
			}
			if err = cmp.Or(err, report.GiveUp(options.ImportOptions)); err != nil {
				return err
			}
			p.Report("reading", report.Rows, 0)
		}
		return nil
	})
}

// listSchema takes a file with no header for one identity on each line, before whatever else.
func listSchema() tabular.Schema {
	list := schema
	list.Columns = slices.Clone(knownColumns)
	list.Columns[serverColumn].Required = false
	list.Guess = func(sample [][]string) (columns []int, fitting int) {
		if columns, fitting = guessColumns(sample); fitting > 0 {
			return columns, fitting
		}
		for _, row := range sample {
			if len(row) > 0 && isIdentity(row[0]) {
				fitting++
			}
		}
		return []int{aorColumn}, fitting
	}
	return list
}

func readIdentities(reader *tabular.Reader, parser *rowParser, report *tabular.Report) (identities []string, more bool, err error) {
	for range locator.MaxEdits {
		row, err := reader.Next()
		if errors.Is(err, io.EOF) {
			return identities, false, nil
		}
		if err != nil {
			return nil, false, err
		}
		report.Rows++
		var mappings []locator.Mapping
		if row.Err == nil {
			mappings, row.Err = parser.parse(row, "")
		}
		if row.Err != nil {
			report.Reject(row.Line, row.Err)
		}
		for _, m := range mappings {
			identities = append(identities, strings.Clone(m.Identity))
		}
	}
	return identities, true, nil
}

func (p *pruning) doomEach(ctx context.Context, identities []string, report *tabular.Report) error {
	entries, err := p.table.Entries(ctx, slices.Compact(slices.Sorted(slices.Values(identities))))
	for _, entry := range entries {
		switch {
		case entry.Server == "":
			report.Unchanged++
		case len(entry.Identities) == 0:
			err = cmp.Or(err, p.doom(entry.Mapping))
		}
		for _, id := range entry.Identities {
			err = cmp.Or(err, p.doom(locator.Mapping{Identity: id, Server: entry.Server, User: entry.User}))
		}
	}
	return err
}

func deleteChosen(ctx context.Context, table Table, options Options, choose func(*pruning, *tabular.Report) error) (Report, error) {
	p, err := newPruning(ctx, table, options)
	if err != nil {
		return Report{}, err
	}
	defer p.close()
	var report tabular.Report
	absent := 0
	check := func() error {
		pools, err := table.Pools(ctx)
		if err != nil {
			return err
		}
		for _, pool := range pools {
			p.among += int(pool.Entries - pool.Users)
		}
		p.among, absent = max(p.among, p.doomed.Len()), report.Unchanged
		return cmp.Or(p.foresee(), p.checkShare())
	}
	write := func() error {
		task := locator.Task{ID: rand.Text(), Name: cmp.Or(locator.TaskOf(ctx).Name, "delete"), Rows: p.doomed.Len()}
		if err := p.begin(ctx, nil); err != nil {
			return err
		}
		return p.delete(locator.WithTask(ctx, task))
	}
	err = report.Run(options.ImportOptions, func() error { return choose(p, &report) }, check, write)
	report.Unchanged = absent
	return p.conclude(report, 0), cmp.Or(err, p.refusal())
}

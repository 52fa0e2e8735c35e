package mapfile

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/locator/tabular"
	"github.com/diameter-slf/slf/raftstore"
)

// parsedRow is one identity of a row that is valid by itself. Those of one row are
// adjacent and in one batch, and have the same line, server and user.
type parsedRow struct {
	locator.Mapping
	line int
}

// read parses the file on one goroutine while another checks its rows against each other.
func (im *importer) read(ctx context.Context, file io.Reader) error {
	parser, err := newRowParser(im.options)
	if err != nil {
		return err
	}
	reader, err := tabular.Open(file, schema, im.options)
	if err != nil {
		return err
	}
	// Elsewhere it is the cluster that finds a pool missing, but only after the whole file is read.
	parser.needsPools = !reader.MayHave(hostsColumn) && !im.options.SkipInvalid
	defer func() {
		im.report.NoteIgnored(reader)
		im.report.Notes = append(im.report.Notes, parser.doubts.Notes()...)
	}()
	group, ctx := errgroup.WithContext(ctx)
	parsed := make(chan []parsedRow, batchesInFlight)
	group.Go(func() error {
		for rows := range parsed {
			if err := im.claim(rows); err != nil {
				return err
			}
		}
		return nil
	})
	group.Go(func() error {
		defer close(parsed)
		for more := true; more; {
			var rows []parsedRow
			if rows, more, err = im.parseBatch(ctx, reader, parser); err != nil {
				return err
			}
			select {
			case parsed <- rows:
				im.options.Report("reading", im.report.Rows, 0)
			case <-ctx.Done():
				return ctx.Err()
			}
		}
		return nil
	})
	return group.Wait()
}

func (im *importer) parseBatch(
	ctx context.Context, reader *tabular.Reader, parser *rowParser,
) (rows []parsedRow, more bool, err error) {
	const roomForLastRow = 8
	rows = make([]parsedRow, 0, locator.MaxBatch+roomForLastRow)
	for read := 0; read < locator.MaxBatch && len(rows) < locator.MaxBatch; read++ {
		row, err := reader.Next()
		if errors.Is(err, io.EOF) {
			return rows, false, nil
		} else if err != nil {
			return nil, false, err
		}
		im.report.Rows++
		mappings, cause, err := im.parse(ctx, row, parser)
		if err != nil {
			return nil, false, err
		} else if cause != nil {
			im.reject(row.Line, cause)
		}
		for _, m := range mappings {
			rows = append(rows, parsedRow{m, row.Line})
		}
	}
	im.mu.Lock()
	defer im.mu.Unlock()
	return rows, true, im.report.GiveUp(im.options)
}

// parse returns a row's mappings, the cause for which it is bad, or an error that ends the import.
func (im *importer) parse(
	ctx context.Context, row tabular.Row, parser *rowParser,
) (mappings []locator.Mapping, cause, err error) {
	if row.Err != nil {
		return nil, row.Err, nil
	}
	to, err := im.server(ctx, row.Cells[serverColumn])
	cause = to.err
	if cause == nil && parser.needsPools {
		cause = to.absence()
	}
	if err == nil && cause == nil && row.Cells[hostsColumn] != "" {
		cause, err = im.describePool(ctx, to, row.Cells[hostsColumn])
	}
	if err != nil || cause != nil {
		return nil, cause, err
	}
	mappings, cause = parser.parse(row, to.Name)
	return mappings, cause, nil
}

// absence is the cause for which a row cannot use a pool that the cluster lacks, or nil.
func (s server) absence() error {
	if !s.missing {
		return nil
	}
	const format = "there is no pool %q; make it with 'slf pool set', " +
		"or give a DiameterURI such as aaa://hss1.example.com"
	return fmt.Errorf(format, s.Name)
}

func (im *importer) server(ctx context.Context, spelling string) (server, error) {
	if known, ok := im.servers[spelling]; ok {
		return known, nil
	} else if len(im.servers) == maxSpellings {
		return server{}, fmt.Errorf("the file names more than %d servers; are its columns in the right order?", maxSpellings)
	}
	const maxURI = 400
	status, err := im.cluster.Pool(ctx, spelling[:min(len(spelling), maxURI)])
	found := server{Pool: status.Pool}
	switch {
	case errors.Is(err, raftstore.ErrNotFound):
		found.Name, found.missing = spelling, true
	case errors.Is(err, raftstore.ErrInvalid), errors.Is(err, raftstore.ErrConflict):
		found.err = err
	case err != nil:
		return found, err
	}
	im.servers[strings.Clone(spelling)] = found
	return found, nil
}

// describePool takes a row's hosts. A pool that exists keeps its own.
func (im *importer) describePool(ctx context.Context, pool server, cell string) (cause, err error) {
	var hosts []string
	for spelling := range strings.FieldsSeq(cell) {
		host, err := im.server(ctx, spelling)
		if err != nil {
			return nil, err
		} else if !isURI(spelling) || host.err != nil || slices.Contains(hosts, host.Name) || len(hosts) == locator.MaxPoolHosts {
			return fmt.Errorf("hosts must be up to %d different DiameterURIs with spaces between them, and %.100q does not fit", locator.MaxPoolHosts, spelling), nil
		}
		hosts = append(hosts, host.Name)
	}
	note := fmt.Sprintf("the pool %s keeps its hosts, which differ from those in the file", pool.Name)
	switch earlier := im.newPools[pool.Name]; {
	case earlier != nil && !slices.Equal(earlier, hosts):
		return fmt.Errorf("the pool %s is given two lists of hosts", pool.Name), nil
	case pool.missing:
		im.newPools[pool.Name] = hosts
	case !slices.Equal(pool.Hosts, hosts) && !slices.Contains(im.report.Notes, note):
		im.report.Notes = append(im.report.Notes, note)
	}
	return nil, nil
}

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

// parsedRow is a row that is valid by itself.
type parsedRow struct {
	locator.Mapping
	line int
}

// read parses the file on one goroutine while another checks its rows against each other.
func (im *importer) read(ctx context.Context, file io.Reader) error {
	reader, err := tabular.NewReader(file, schema, im.options.Encoding)
	if err != nil {
		return err
	}
	defer im.report.NoteIgnored(reader)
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
			if rows, more, err = im.parseBatch(ctx, reader); err != nil {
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

func (im *importer) parseBatch(ctx context.Context, reader *tabular.Reader) (rows []parsedRow, more bool, err error) {
	rows = make([]parsedRow, 0, locator.MaxBatch)
	for range locator.MaxBatch {
		row, err := reader.Next()
		if errors.Is(err, io.EOF) {
			return rows, false, nil
		} else if err != nil {
			return nil, false, err
		}
		im.report.Rows++
		if m, cause, err := im.parse(ctx, row); err != nil {
			return nil, false, err
		} else if cause != nil {
			im.reject(row.Line, cause)
		} else {
			rows = append(rows, parsedRow{m, row.Line})
		}
	}
	return rows, true, nil
}

// parse returns the cause for which a row is bad, or an error that ends the import.
func (im *importer) parse(ctx context.Context, row tabular.Row) (m locator.Mapping, cause, err error) {
	if row.Err != nil {
		return m, row.Err, nil
	}
	to, err := im.server(ctx, row.Cells[serverColumn])
	if cause = to.err; err == nil && cause == nil && row.Cells[hostsColumn] != "" {
		cause, err = im.describePool(ctx, to, row.Cells[hostsColumn])
	}
	if cause == nil {
		m, cause = locator.Mapping{Identity: row.Cells[aorColumn], Server: to.Name, User: row.Cells[userColumn]}.Normalize()
	}
	return m, cause, err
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

package mapfile

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/locator/tabular"
	"github.com/diameter-slf/slf/raftstore"
)

const (
	batchBytes      = 256 << 10
	batchesInFlight = 3
	// Each distinct spelling of a server costs one request.
	maxSpellings = 4 * locator.MaxPools
)

// Cluster is what an import needs of a locator.
type Cluster interface {
	Pool(ctx context.Context, server string) (locator.PoolStatus, error)
	SetPool(ctx context.Context, change locator.PoolChange) (locator.PoolStatus, error)
	SetMappings(ctx context.Context, mappings []locator.Mapping, options locator.BatchOptions) (locator.BatchResult, error)
}

type importer struct {
	cluster Cluster
	options tabular.ImportOptions
	spool   *tabular.Spool
	claims  *claims
	servers map[string]server // by spelling
	// newPools are the named pools that the file describes and the cluster lacks.
	newPools map[string][]string

	mu       sync.Mutex
	report   tabular.Report
	rejected lineSet
}

type server struct {
	locator.Pool
	missing bool  // a name that the cluster does not have
	err     error // why no row may use it
}

// Import reads the whole file, checks it against the cluster, and only then
// writes. It adds and changes entries, and deletes none, so running it again
// after an interruption is safe. The report is valid also beside an error.
func Import(ctx context.Context, cluster Cluster, file io.Reader, options tabular.ImportOptions) (tabular.Report, error) {
	spool, err := tabular.NewSpool()
	if err != nil {
		return tabular.Report{}, err
	}
	defer func() { _ = spool.Close() }() // nothing in it is needed any more
	im := &importer{cluster: cluster, options: options, spool: spool, claims: newClaims(), servers: map[string]server{}, newPools: map[string][]string{}}
	if err = im.read(ctx, file); err == nil {
		err = im.send(ctx, "checking", locator.BatchOptions{DryRun: true})
	}
	if err == nil {
		err = im.report.Verdict(options)
	}
	if err == nil && !options.DryRun {
		err = im.write(ctx)
	}
	return im.report, err
}

func (im *importer) read(ctx context.Context, file io.Reader) error {
	reader, err := tabular.NewReader(file, schema, im.options.Encoding)
	if err != nil {
		return err
	}
	defer im.report.NoteIgnored(reader)
	for ctx.Err() == nil {
		row, err := reader.Next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if im.report.Rows++; im.report.Rows%locator.MaxBatch == 0 {
			im.options.Report("reading", im.report.Rows, 0)
		}
		if err := im.take(ctx, row); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// take returns only errors that end the import.
func (im *importer) take(ctx context.Context, row tabular.Row) error {
	m, cause := locator.Mapping{Identity: row.Cells[aorColumn], User: row.Cells[userColumn]}, row.Err
	if cause == nil {
		to, err := im.server(ctx, row.Cells[serverColumn])
		if err != nil {
			return err
		}
		if m.Server, cause = to.Name, to.err; cause == nil && row.Cells[hostsColumn] != "" {
			if cause, err = im.describePool(ctx, to, row.Cells[hostsColumn]); err != nil {
				return err
			}
		}
	}
	if cause == nil {
		m, cause = m.Normalize()
	}
	fresh := false
	if cause == nil {
		fresh, cause = im.claims.add(m, row.Line)
	}
	switch {
	case len(im.claims.disputed) > maxDisputed:
		return fmt.Errorf("more than %d identities are given two servers", maxDisputed)
	case cause != nil:
		im.report.Reject(row.Line, cause)
	case !fresh:
		im.report.Repeated++
	default:
		return im.spool.Add(row.Line, m.Identity, m.Server, m.User)
	}
	return nil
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

func (im *importer) write(ctx context.Context) error {
	im.report.Written, im.report.Created, im.report.Updated, im.report.Unchanged = true, 0, 0, 0
	invalid := im.report.Invalid
	for name, hosts := range im.newPools {
		if _, err := im.cluster.SetPool(ctx, locator.PoolChange{Name: name, Hosts: hosts}); err != nil {
			return err
		}
	}
	if err := im.send(ctx, "writing", locator.BatchOptions{MoveUsers: true}); err != nil {
		return fmt.Errorf("the import was interrupted, and is safe to run again: %w", err)
	}
	if refused := im.report.Invalid - invalid; refused > 0 && !im.options.SkipInvalid {
		return fmt.Errorf("%d rows passed the check but were refused when written; the others are written", refused)
	}
	return nil
}

type batch struct {
	mappings []locator.Mapping
	lines    []int
	bytes    int
}

// send passes the rows that are still good to the cluster.
func (im *importer) send(ctx context.Context, stage string, options locator.BatchOptions) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(batchesInFlight)
	var next batch
	flush := func() {
		full := next
		next = batch{mappings: make([]locator.Mapping, 0, len(full.mappings))}
		group.Go(func() error { return im.sendBatch(ctx, full, options) })
	}
	done, skip := 0, slices.Clone(im.rejected)
	for line, cells := range im.spool.Rows() {
		m := locator.Mapping{Identity: cells[0], Server: cells[1], User: cells[2]}
		if done++; skip.has(line) {
			continue
		} else if cause := im.claims.contradiction(m); cause != nil {
			im.reject(line, cause)
			continue
		}
		if hosts := im.newPools[m.Server]; hosts != nil && options.DryRun {
			m.Server = standIn(m.Server)
		}
		next.mappings, next.lines = append(next.mappings, m), append(next.lines, line)
		if next.bytes += len(m.Identity) + len(m.Server) + len(m.User); next.bytes >= batchBytes || len(next.mappings) == locator.MaxBatch {
			if flush(); ctx.Err() != nil {
				break
			}
			im.options.Report(stage, done, im.spool.Len())
		}
	}
	if len(next.mappings) > 0 {
		flush()
	}
	return errors.Join(group.Wait(), im.spool.Err())
}

// standIn is a server that is as new to the cluster as a pool that a dry run may not make.
func standIn(pool string) string { return "aaa://" + pool + standInSuffix }

const standInSuffix = ".new-pool.invalid"

func (im *importer) sendBatch(ctx context.Context, b batch, options locator.BatchOptions) error {
	result, err := im.cluster.SetMappings(ctx, b.mappings, options)
	if err != nil {
		return err
	}
	for _, refusal := range result.Refused {
		if refusal.Index < 0 || refusal.Index >= len(b.lines) {
			return errors.New("the cluster refused a row that was not sent")
		}
		server := b.mappings[refusal.Index].Server
		if name, isStandIn := strings.CutSuffix(server, standInSuffix); isStandIn {
			server = strings.TrimPrefix(name, "aaa://")
		}
		if refusal.SplitUser != "" && im.claims.movesWhole(refusal.SplitUser, refusal.Identities, server) {
			result.Updated++
		} else {
			im.reject(b.lines[refusal.Index], &refusal.Failure)
		}
	}
	im.mu.Lock()
	defer im.mu.Unlock()
	im.report.Created += result.Created
	im.report.Updated += result.Updated
	im.report.Unchanged += result.Unchanged
	return nil
}

func (im *importer) reject(line int, cause error) {
	im.mu.Lock()
	defer im.mu.Unlock()
	im.rejected.add(line)
	im.report.Reject(line, cause)
}

// lineSet is a set of line numbers, a bit for each.
type lineSet []uint64

func (s *lineSet) add(line int) {
	*s = append(*s, make([]uint64, max(0, line/64+1-len(*s)))...)
	(*s)[line/64] |= 1 << (line % 64)
}

func (s lineSet) has(line int) bool { return line/64 < len(s) && s[line/64]&(1<<(line%64)) != 0 }

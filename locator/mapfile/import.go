package mapfile

import (
	"context"
	"errors"
	"io"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/locator/tabular"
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
	err = im.report.Run(options,
		func() error { return im.read(ctx, file) },
		func() error { return im.send(ctx, "checking", locator.BatchOptions{DryRun: true}) },
		func() error { return im.write(ctx) })
	return im.report, err
}

func (im *importer) write(ctx context.Context) error {
	for name, hosts := range im.newPools {
		if _, err := im.cluster.SetPool(ctx, locator.PoolChange{Name: name, Hosts: hosts}); err != nil {
			return err
		}
	}
	return im.send(ctx, "writing", locator.BatchOptions{MoveUsers: true})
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
	return im.report.GiveUp(im.options)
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

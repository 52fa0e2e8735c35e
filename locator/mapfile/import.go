package mapfile

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/locator/internal/records"
	"github.com/diameter-slf/slf/locator/tabular"
	"github.com/diameter-slf/slf/raftstore"
)

const (
	// With the rows of one more user, a batch still fits in a command.
	batchBytes      = 224 << 10
	batchesInFlight = 6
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
	// watcher, if set, is told of each change before it is made, and pruning says what an absent row means.
	watcher Watcher
	pruning *pruning
	// foretold is set once the check has told the watcher of all.
	foretold bool
	changes  []Change
	claims   *claims
	// claimed counts the lines that claims has taken, and identities what is on those.
	claimed, identities int
	servers             map[string]server // by spelling
	// newPools are the named pools that the file describes and the cluster lacks.
	newPools map[string][]string

	mu       sync.Mutex
	report   tabular.Report
	rejected lineSet
	revision raftstore.Revision // of the last write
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
	im := newImporter(cluster, options)
	err := im.report.Run(options,
		func() error { return im.read(ctx, file) },
		func() error { return im.check(ctx) },
		func() error { return im.write(ctx) })
	return im.report, err
}

func newImporter(cluster Cluster, options tabular.ImportOptions) *importer {
	return &importer{cluster: cluster, options: options, claims: newClaims(), servers: map[string]server{}, newPools: map[string][]string{}}
}

func (im *importer) check(ctx context.Context) error {
	if im.isFirstLoad(ctx) {
		return nil
	}
	im.foretold = true
	return im.send(ctx, "checking", locator.BatchOptions{DryRun: true})
}

// isFirstLoad reports that a check could tell nothing. A cluster refuses a row only for its
// pool, for another rule, or for a user that it has already.
func (im *importer) isFirstLoad(ctx context.Context) bool {
	lister, canList := im.cluster.(interface {
		Pools(context.Context) ([]locator.PoolStatus, error)
	})
	if !canList || im.options.DryRun || im.report.Invalid > 0 || im.claims.rules.Len() > 0 {
		return false
	}
	for _, named := range im.servers {
		if named.missing {
			return false
		}
	}
	pools, err := lister.Pools(ctx)
	isInTheWay := func(p locator.PoolStatus) bool { return p.Users > 0 || p.Entries > 0 && im.watcher != nil }
	return err == nil && !slices.ContainsFunc(pools, isInTheWay)
}

// task names the import for the history.
func (im *importer) task(ctx context.Context, rows int) context.Context {
	task := locator.TaskOf(ctx)
	return locator.WithTask(ctx, locator.Task{ID: cmp.Or(task.ID, rand.Text()), Name: cmp.Or(task.Name, "import"), Rows: max(rows, task.Rows)})
}

func (im *importer) write(ctx context.Context) error {
	ctx = im.task(ctx, im.report.Rows)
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

func (b *batch) add(m locator.Mapping, line int) {
	b.mappings, b.lines = append(b.mappings, m), append(b.lines, line)
	b.bytes += len(m.Identity) + len(m.Server) + len(m.User)
}

// isFull leaves room for the rows of any one user, which stay together.
func (b *batch) isFull() bool {
	return b.bytes >= batchBytes || len(b.mappings) >= locator.MaxBatch-locator.MaxUserIdentities
}

// send passes the rows that are still good to the cluster.
func (im *importer) send(ctx context.Context, stage string, options locator.BatchOptions) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(batchesInFlight)
	var next batch
	flush := func() {
		full := next
		next = batch{mappings: make([]locator.Mapping, 0, cap(full.mappings)), lines: make([]int, 0, cap(full.lines))}
		group.Go(func() error { return im.sendBatch(ctx, full, options) })
	}
	done, skip := 0, slices.Clone(im.rejected)
	for rows := range im.claims.all {
		for len(rows) > 0 {
			line := rows[:lengthOfLine(rows)]
			rows = rows[len(line):]
			done++
			if !skip.has(line[0].line) {
				im.addLine(&next, line, options.DryRun)
			}
		}
		if next.isFull() {
			flush()
			im.options.Report(stage, min(done, im.claimed), im.claimed)
			if ctx.Err() != nil {
				return cmp.Or(group.Wait(), ctx.Err())
			}
		}
	}
	if len(next.mappings) > 0 {
		flush()
	}
	return group.Wait()
}

func (im *importer) addLine(b *batch, line []parsedRow, dryRun bool) {
	for _, row := range line {
		if cause := im.claims.contradiction(row.Mapping); cause != nil {
			im.reject(row.line, cause)
			return
		}
	}
	for _, row := range line {
		if dryRun && im.newPools[row.Server] != nil {
			row.Server = standIn(row.Server)
		}
		b.add(row.Mapping, row.line)
	}
}

// standIn is a server that is as new to the cluster as a pool that a dry run may not make.
func standIn(pool string) string { return "aaa://" + pool + standInSuffix }

const standInSuffix = ".new-pool.invalid"

func realServer(server string) string {
	if name, isStandIn := strings.CutSuffix(server, standInSuffix); isStandIn {
		return strings.TrimPrefix(name, "aaa://")
	}
	return server
}

func (im *importer) sendBatch(ctx context.Context, b batch, options locator.BatchOptions) error {
	if !im.foretold { // the table was empty
		if err := im.tell(b.mappings, locator.BatchResult{Effects: strings.Repeat(string(locator.RowCreates), len(b.mappings))}); err != nil {
			return err
		}
	}
	result, err := im.cluster.SetMappings(ctx, b.mappings, options)
	if err != nil {
		return err
	}
	for _, refusal := range result.Refused {
		if refusal.Index < 0 || refusal.Index >= len(b.lines) {
			return errors.New("the cluster refused a row that was not sent")
		}
		server := realServer(b.mappings[refusal.Index].Server)
		staying := slices.DeleteFunc(refusal.Identities, im.willPrune)
		if refusal.SplitUser != "" && im.claims.movesWhole(refusal.SplitUser, staying, server) {
			result.Updated++
		} else {
			im.reject(b.lines[refusal.Index], &refusal.Failure)
			b.mappings[refusal.Index] = locator.Mapping{}
		}
	}
	if options.DryRun {
		if err := im.tell(b.mappings, result); err != nil {
			return err
		}
	}
	im.mu.Lock()
	defer im.mu.Unlock()
	im.revision = max(im.revision, result.Revision)
	im.report.Created += result.Created
	im.report.Updated += result.Updated
	im.report.Unchanged += result.Unchanged
	return im.report.GiveUp(im.options)
}

func (im *importer) reject(line int, cause error) {
	im.mu.Lock()
	defer im.mu.Unlock()
	if !im.rejected.has(line) { // another of its identities may have been refused
		im.rejected.add(line)
		im.report.Reject(line, cause)
	}
}

// lineSet is a set of line numbers, a bit for each.
type lineSet []uint64

func (s *lineSet) add(line int) {
	*s = append(*s, make([]uint64, max(0, line/64+1-len(*s)))...)
	(*s)[line/64] |= 1 << (line % 64)
}

func (s lineSet) has(line int) bool { return line/64 < len(s) && s[line/64]&(1<<(line%64)) != 0 }

// claim takes whole lines.
func (im *importer) claim(rows []parsedRow) error {
	for fetched := 0; len(rows) > 0; {
		if fetched <= 0 {
			fetched = min(len(rows), records.ProbesAtOnce)
			im.claims.prefetch(rows[:fetched])
		}
		line := rows[:lengthOfLine(rows)]
		fresh, cause := im.claims.add(line)
		switch {
		case cause != nil:
			im.reject(line[0].line, cause)
		case !fresh:
			im.report.Repeated++
		default:
			im.claimed++
			im.identities += len(line)
		}
		rows, fetched = rows[len(line):], fetched-len(line)
	}
	im.claims.flush()
	if im.identities > im.claimed {
		im.report.Identities = im.identities
	}
	if len(im.claims.disputed) > maxDisputed {
		return fmt.Errorf("more than %d identities are given two servers", maxDisputed)
	}
	return nil
}

// lengthOfLine counts the first rows that are from one line of the file.
func lengthOfLine(rows []parsedRow) int {
	length := 1
	for length < len(rows) && rows[length].line == rows[0].line {
		length++
	}
	return length
}

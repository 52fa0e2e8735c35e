package shards

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"hash/maphash"
	"io"
	"slices"
	"strconv"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/api/shards/internal/subscriberfile"
	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/locator/tabular"
	"github.com/diameter-slf/slf/sipapp/digest"
	"github.com/diameter-slf/slf/sipapp/model"
)

const batchesInFlight = 2

// FileOptions settle what a file of subscribers leaves open. Errors name them by the flags of 'slf subscriber import'.
type FileOptions struct {
	// Domain and Realm stand in for those cells in the rows that have none.
	Domain, Realm string
	// Prefer is "password" or "ha1": the one to take from a row that has both, which must otherwise agree.
	Prefer string
	// HashAlgorithm made the columns ha1 and ha1b, if MD5 did not.
	HashAlgorithm digest.Algorithm
	// Format is "csv", "mysql" or "sql", and Table the one to read from SQL in place of subscriber.
	Format, Table string
	// Header names the columns of a file that does not.
	Header []string
	// IgnoreColumns are not read, whatever they look like.
	IgnoreColumns []string
}

type fingerprint [2]uint64

// position tells rows apart, of which an SQL dump has many on a line.
type position struct{ row, line int }

type importer struct {
	*Directory
	options tabular.ImportOptions
	shard   string
	file    *subscriberfile.Reader
	// spool has each good row's number, its line, and its change.
	spool *tabular.Spool
	seeds [2]maphash.Seed
	// claimed has the first row of each name and AOR, and rows each whole row.
	claimed map[fingerprint]position
	rows    map[fingerprint]bool
	// sharesLines is set once a line has had two rows.
	sharesLines bool

	mu       sync.Mutex
	report   tabular.Report
	rejected map[int]bool
	// advice is what settles the rows that are bad for want of a flag.
	advice []string
	// lockedOut counts the new subscribers that get no credentials.
	lockedOut int
}

// Import reads a whole file of subscribers, checks it against the shards and the
// table, and only then writes. It deletes nothing, so it is safe to run again.
func (d *Directory) Import(ctx context.Context, file io.Reader, shard string, options tabular.ImportOptions) (tabular.Report, error) {
	return d.ImportWith(ctx, file, shard, options, FileOptions{})
}

// ImportWith is Import for a file whose meaning needs settling.
func (d *Directory) ImportWith(
	ctx context.Context, file io.Reader, shard string, options tabular.ImportOptions, meaning FileOptions,
) (tabular.Report, error) {
	reader, err := subscriberfile.Open(file, options, subscriberfile.Options(meaning))
	if err != nil {
		return tabular.Report{}, err
	}
	spool, err := tabular.NewSpool()
	if err != nil {
		return tabular.Report{}, err
	}
	defer func() { _ = spool.Close() }() // nothing in it is needed any more
	im := &importer{
		Directory: d, options: options, shard: shard, file: reader, spool: spool,
		seeds:   [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()},
		claimed: map[fingerprint]position{}, rows: map[fingerprint]bool{}, rejected: map[int]bool{},
	}
	err = im.report.Run(options,
		func() error { return im.read(ctx) },
		func() error { return im.check(ctx) },
		func() error { return im.send(asTask(ctx, "subscriber import", im.report.Rows), "writing", false) })
	return im.report, err
}

func (im *importer) fingerprint(text string) fingerprint {
	return fingerprint{maphash.String(im.seeds[0], text), maphash.String(im.seeds[1], text)}
}

func (im *importer) reject(at position, cause error) {
	im.mu.Lock()
	defer im.mu.Unlock()
	if im.rejected[at.row] {
		return
	}
	im.rejected[at.row] = true
	unsettled, hasAdvice := errors.AsType[*subscriberfile.Unsettled](cause)
	if hasAdvice && !slices.Contains(im.advice, unsettled.Advice) {
		im.advice = append(im.advice, unsettled.Advice)
	}
	if im.sharesLines {
		cause = fmt.Errorf("row %d: %w", at.row, cause)
	}
	im.report.Reject(at.line, cause)
}

// giveUp ends an import of mostly bad rows, with the advice that they have called for.
func (im *importer) giveUp() error {
	err := im.report.GiveUp(im.options)
	if err == nil || len(im.advice) == 0 {
		return err
	}
	const format = "stopped early: %d of %d rows are invalid, so nothing was written; %s"
	return fmt.Errorf(format, im.report.Invalid, im.report.Rows, strings.Join(im.advice, "; "))
}

func (im *importer) read(ctx context.Context) error {
	defer func() { im.report.Notes = im.file.Notes() }()
	var at position
	for ctx.Err() == nil {
		record, err := im.file.Next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		im.sharesLines = im.sharesLines || record.Line == at.line
		im.report.Rows++
		at = position{im.report.Rows, record.Line}
		if at.row%model.MaxBatch == 0 {
			im.options.Report("reading", at.row, 0)
			if err := im.giveUp(); err != nil {
				return err
			}
		}
		if record.Err != nil {
			im.reject(at, record.Err)
		} else if err := im.take(at, record.Change); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// take spools a row if it is new, and contradicts no other.
func (im *importer) take(at position, change model.Change) error {
	text, _ := json.Marshal(change) // the type cannot fail
	whole := im.fingerprint(string(text))
	if im.rows[whole] {
		im.report.Repeated++
		return nil
	}
	im.rows[whole] = true
	for i, id := range append([]string{identity.User + change.Name}, change.AORs...) {
		earlier, taken := im.claimed[im.fingerprint(id)]
		if !taken {
			im.claimed[im.fingerprint(id)] = at
			continue
		}
		cause := fmt.Errorf("%s is on line %d too, with other data", id, earlier.line)
		if i == 0 {
			cause = im.file.ExplainNamesake(cause)
		}
		// Neither row can be trusted.
		im.reject(earlier, fmt.Errorf("line %d contradicts this row for %s", at.line, id))
		im.reject(at, cause)
		return nil
	}
	return im.spool.Add(at.row, strconv.Itoa(at.line), string(text))
}

// check also refuses the file where leaving its bad rows out would be no remedy.
func (im *importer) check(ctx context.Context) error {
	if err := im.send(ctx, "checking", true); err != nil {
		return err
	}
	r := &im.report
	if im.lockedOut > 0 {
		r.Notes = append(r.Notes, fmt.Sprintf(
			"%d new subscribers have no password or H(A1), and cannot authenticate until they get one", im.lockedOut))
	}
	noneIsGood := r.Invalid > 0 && r.Created+r.Updated+r.Unchanged == 0
	refusal := fmt.Sprintf("%d of %d rows are invalid, so nothing was written", r.Invalid, r.Rows)
	switch {
	case len(im.advice) > 0 && (noneIsGood || !im.options.SkipInvalid):
		return fmt.Errorf("%s; %s", refusal, strings.Join(im.advice, "; "))
	case noneIsGood && !im.options.SkipInvalid:
		return fmt.Errorf("%s; mend them, or the header if it names the wrong columns", refusal)
	default:
		return nil
	}
}

func (im *importer) send(ctx context.Context, stage string, dryRun bool) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(batchesInFlight)
	var changes []model.Change
	var positions []position
	flush := func() {
		some, at := slices.Clip(changes), slices.Clip(positions)
		changes, positions = nil, nil
		group.Go(func() error { return im.sendBatch(ctx, some, at, dryRun) })
	}
	done := 0
	for row, cells := range im.spool.Rows() {
		im.mu.Lock()
		skip := im.rejected[row]
		im.mu.Unlock()
		done++
		if skip {
			continue
		}
		var change model.Change
		line, _ := strconv.Atoi(cells[0])             // take wrote both
		_ = json.Unmarshal([]byte(cells[1]), &change) // likewise
		if cause := im.file.Recheck(change); cause != nil {
			im.reject(position{row, line}, cause)
			continue
		}
		changes, positions = append(changes, change), append(positions, position{row, line})
		if len(changes) < model.MaxBatch {
			continue
		}
		flush()
		if ctx.Err() != nil {
			break
		}
		im.options.Report(stage, done, im.spool.Len())
	}
	flush()
	return errors.Join(group.Wait(), im.spool.Err())
}

func (im *importer) sendBatch(ctx context.Context, changes []model.Change, at []position, dryRun bool) error {
	placed, err := im.Provision(ctx, changes, im.shard, dryRun)
	effects, lockedOut := map[model.Effect]int{}, 0
	for i, p := range placed {
		effects[p.Effect]++
		switch {
		case p.Error != nil && strings.HasSuffix(p.Error.Message, "needs at least one AOR"): // in every release
			im.reject(at[i], im.file.ExplainNoAOR(api.ErrorOf(p.Error)))
		case p.Error != nil:
			im.reject(at[i], api.ErrorOf(p.Error))
		case p.Effect == model.Created && !changes[i].HasCredentials() && changes[i].K == "":
			lockedOut++
		}
	}
	im.mu.Lock()
	defer im.mu.Unlock()
	im.lockedOut += lockedOut
	im.report.Created += effects[model.Created]
	im.report.Updated += effects[model.Updated]
	im.report.Unchanged += effects[model.Unchanged]
	return cmp.Or(err, im.giveUp())
}

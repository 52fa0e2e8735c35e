package shards

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"io"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/locator/tabular"
	"github.com/diameter-slf/slf/sipapp/digest"
	"github.com/diameter-slf/slf/sipapp/model"
)

const batchesInFlight = 2

// The columns are the name, the fields, the password, and an H(A1) for each hash.
var subscriberSchema = func() tabular.Schema {
	columns := []tabular.Column{{Name: "name", Aliases: []string{"user", "user-name", "impi"}, Required: true}}
	for _, field := range model.Fields() {
		columns = append(columns, tabular.Column{Name: field.Name, Aliases: []string{strings.TrimSuffix(field.Name, "s")}})
	}
	columns = append(columns, tabular.Column{Name: "password", Verbatim: true},
		tabular.Column{Name: "ha1_md5", Aliases: []string{"ha1"}}, tabular.Column{Name: "ha1_sha256"}, tabular.Column{Name: "ha1_sha512_256"})
	return tabular.Schema{Version: 1, Columns: columns, Guess: guessColumns}
}()

// guessColumns takes a file with no header for name, AORs and password, if its second cells are URIs.
func guessColumns(sample [][]string) (columns []int, fitting int) {
	for _, row := range sample {
		if len(row) >= 2 && len(row) <= 3 && !strings.Contains(row[0], ":") && (strings.HasPrefix(row[1], "sip") || strings.HasPrefix(row[1], identity.Tel)) {
			fitting++
		}
	}
	return []int{0, 1, 1 + len(model.Fields())}, fitting
}

// changeOf reads a row. An empty cell leaves its field as it is.
func changeOf(cells []string) (model.Change, error) {
	change, fields := model.Change{Subscriber: model.Subscriber{Name: cells[0]}}, model.Fields()
	for i, field := range fields {
		if cell := cells[1+i]; cell != "" {
			if err := field.Parse(&change.Subscriber, cell); err != nil {
				return change, err
			}
			change.Fields = append(change.Fields, field.Name)
		}
	}
	secrets := cells[1+len(fields):]
	if change.Password = secrets[0]; identity.CheckUndamaged(change.Password) != nil {
		return change, errors.New("the password looks like a number that a spreadsheet has rounded")
	}
	for i, algorithm := range digest.Hashes() {
		if ha1 := secrets[1+i]; ha1 != "" && change.HA1 == nil {
			change.HA1 = map[digest.Algorithm]string{algorithm: ha1}
		} else if ha1 != "" {
			change.HA1[algorithm] = ha1
		}
	}
	return change.Normalize()
}

type fingerprint [2]uint64

type importer struct {
	*Directory
	options tabular.ImportOptions
	shard   string
	spool   *tabular.Spool
	seeds   [2]maphash.Seed
	// claimed has the first line of each name and AOR, and rows that of each row.
	claimed, rows map[fingerprint]int

	mu       sync.Mutex
	report   tabular.Report
	rejected map[int]bool
}

// Import reads a whole file of subscribers, checks it against the shards and the
// table, and only then writes. It deletes nothing, so it is safe to run again.
func (d *Directory) Import(ctx context.Context, file io.Reader, shard string, options tabular.ImportOptions) (tabular.Report, error) {
	spool, err := tabular.NewSpool()
	if err != nil {
		return tabular.Report{}, err
	}
	defer func() { _ = spool.Close() }() // nothing in it is needed any more
	im := &importer{
		Directory: d, options: options, shard: shard, spool: spool, seeds: [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()},
		claimed: map[fingerprint]int{}, rows: map[fingerprint]int{}, rejected: map[int]bool{},
	}
	err = im.report.Run(options,
		func() error { return im.read(ctx, file) },
		func() error { return im.send(ctx, "checking", true) },
		func() error { return im.send(ctx, "writing", false) })
	return im.report, err
}

func (im *importer) fingerprint(text string) fingerprint {
	return fingerprint{maphash.String(im.seeds[0], text), maphash.String(im.seeds[1], text)}
}

func (im *importer) reject(line int, cause error) {
	im.mu.Lock()
	defer im.mu.Unlock()
	if !im.rejected[line] {
		im.rejected[line] = true
		im.report.Reject(line, cause)
	}
}

func (im *importer) read(ctx context.Context, file io.Reader) error {
	reader, err := tabular.Open(file, subscriberSchema, im.options)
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
		if im.report.Rows++; im.report.Rows%model.MaxBatch == 0 {
			im.options.Report("reading", im.report.Rows, 0)
			if err := im.report.GiveUp(im.options); err != nil {
				return err
			}
		}
		if im.take(row) {
			if err := im.spool.Add(row.Line, row.Cells...); err != nil {
				return err
			}
		}
	}
	return ctx.Err()
}

// take reports whether a row is good so far, and new.
func (im *importer) take(row tabular.Row) bool {
	change, cause := changeOf(row.Cells)
	if row.Err != nil {
		cause = row.Err
	}
	if cause != nil {
		im.reject(row.Line, cause)
		return false
	}
	whole := im.fingerprint(strings.Join(row.Cells, "\x00"))
	if im.rows[whole] != 0 {
		im.report.Repeated++
		return false
	}
	im.rows[whole] = row.Line
	for _, id := range append([]string{identity.User + change.Name}, change.AORs...) {
		if earlier := im.claimed[im.fingerprint(id)]; earlier != 0 { // neither row can be trusted
			im.reject(earlier, fmt.Errorf("line %d contradicts this row for %s", row.Line, id))
			im.reject(row.Line, fmt.Errorf("%s is on line %d too, with other data", id, earlier))
			return false
		}
		im.claimed[im.fingerprint(id)] = row.Line
	}
	return true
}

func (im *importer) send(ctx context.Context, stage string, dryRun bool) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(batchesInFlight)
	var changes []model.Change
	var lines []int
	flush := func() {
		some, at := slices.Clip(changes), slices.Clip(lines)
		changes, lines = nil, nil
		group.Go(func() error { return im.sendBatch(ctx, some, at, dryRun) })
	}
	done := 0
	for line, cells := range im.spool.Rows() {
		im.mu.Lock()
		skip := im.rejected[line]
		im.mu.Unlock()
		if done++; skip {
			continue
		}
		change, _ := changeOf(cells) // it has been read before
		if changes, lines = append(changes, change), append(lines, line); len(changes) == model.MaxBatch {
			if flush(); ctx.Err() != nil {
				break
			}
			im.options.Report(stage, done, im.spool.Len())
		}
	}
	flush()
	return errors.Join(group.Wait(), im.spool.Err())
}

func (im *importer) sendBatch(ctx context.Context, changes []model.Change, lines []int, dryRun bool) error {
	placed, err := im.Provision(ctx, changes, im.shard, dryRun)
	effects := map[model.Effect]int{}
	for i, p := range placed {
		if effects[p.Effect]++; p.Error != nil {
			im.reject(lines[i], api.ErrorOf(p.Error))
		}
	}
	im.mu.Lock()
	defer im.mu.Unlock()
	im.report.Created += effects[model.Created]
	im.report.Updated += effects[model.Updated]
	im.report.Unchanged += effects[model.Unchanged]
	return cmp.Or(err, im.report.GiveUp(im.options))
}

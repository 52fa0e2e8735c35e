package cli

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/diameter-slf/slf/internal/doubt"
	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/locator/mapfile"
	"github.com/diameter-slf/slf/locator/tabular"
)

func mapCommand() *cobra.Command {
	return group("map", "Map identities and rules to servers", forceable(mapSetCommand()), mapGetCommand(), mapDeleteCommand(), mapListCommand(),
		mapImportCommand(), mapDiffCommand(), mapUndoCommand(), mapHistoryCommand(),
		exportCommand("Write the whole table to a file", func(s session, w io.Writer, format tabular.Format) error {
			return s.client.ExportMappings(s.ctx, w, format)
		}))
}

func mapImportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Short: "Add or change the mappings in a file",
		Long: `Add or change the mappings in a CSV, TSV, JSON Lines or .xlsx file. It may be
packed as .gz, .zst, .bz2 or .zip; - reads standard input.

A row has a server (also pool, HSS) and any of aor (IMPU), imsi, msisdn, the two
ends of a range, and user (IMPI). A row with several identities is one user.

The whole file is checked first. Nothing is written if a row is bad, unless
--skip-invalid is given. An import that was interrupted is safe to run again,
and 'slf map undo' takes it back.`,
		Example: `  slf map import table.csv --dry-run
  slf map import sims.xlsx --country-code 44
  slf map import sims.csv --column imsi='SIM identity' --column server=Site
  slf map import ranges.csv --column imsi_start=1 --column imsi_end=2 --column server=3`,
	}
	var options mapfile.Options
	var undo undoFlags
	mapFlags(cmd, &options)
	pruneFlags(cmd, &options)
	cmd.Flags().BoolVar(&options.Force, forceFlag, false, "with --prune, delete even a surprising share")
	undo.declare(cmd)
	return importCommand(cmd, &options.ImportOptions, func(s session, file io.Reader) (mapfile.Report, error) {
		return undo.journaled(s, "import of "+filepath.Base(s.args[0]), options, func(s session, options mapfile.Options) (mapfile.Report, error) {
			return mapfile.Sync(s.ctx, s.client, file, options)
		})
	})
}

func mapSetCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "set IDENTITY SERVER", Short: "Map an identity or a rule to a pool or a DiameterURI", Args: arguments(2, 2),
		Example: `  slf map set sip:alice@example.com aaa://hss1.example.com --user alice
  slf map set user:alice east                        move a user with all its identities
  slf map set 'tel:+1555*' east                      a prefix (also imsi:00101*)
  slf map set tel:+15550100..+15550199 west          a range
  slf map set 'sip:chat!.*!@example.com' west        a wildcard
  slf map set '*@example.org' west                   a domain
  slf map set default east`,
	}
	user := cmd.Flags().String("user", "", "the User-Name that owns the identity; all of a user's identities are on one pool")
	ifRevision := revisionFlag(cmd)
	return showing(cmd, func(s session) (locator.Entry, error) {
		mapping := locator.Mapping{Identity: s.args[0], Server: s.args[1], User: *user}
		entry, err := s.client.SetMapping(s.ctx, mapping, ifRevision())
		for _, warning := range []string{doubt.Of(mapping.Identity, entry.Identity), doubt.OfName(mapping.User)} {
			if err == nil && warning != "" {
				s.notef("warning: %s", warning)
			}
		}
		return entry, err
	}, func(out *output, e locator.Entry) {
		out.linef("%s -> %s (revision %d)", e.Identity, e.Server, e.Revision)
	})
}

func mapGetCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "get IDENTITY", Short: "Show where an identity's requests go, and which entry matched", Args: arguments(1, 1)}
	userName := cmd.Flags().String("user-name", "", "the User-Name that the request has beside it")
	return showing(cmd, func(s session) (locator.Match, error) {
		return s.client.LookupWith(s.ctx, s.args[0], *userName)
	}, func(out *output, m locator.Match) {
		out.field("identity", m.Query)
		for _, step := range m.Steps[:max(0, len(m.Steps)-1)] {
			out.field("tried", describeMiss(step))
		}
		out.field("matched", m.Entry.Identity+" ("+m.By+")")
		out.field("server", m.Entry.Server)
		out.field("hosts", m.Hosts...)
		out.field("user", m.Entry.User)
		out.field("identities", m.Entry.Identities...)
		out.field("revision", number(m.Entry.Revision))
	})
}

func describeMiss(step locator.Step) string {
	switch step.Kind {
	case locator.StepNumberRule, locator.StepWildcard, locator.StepDomain:
		return fmt.Sprintf("%s: no %s rule", step.Identity, step.Kind)
	case locator.StepSameNumber:
		return step.Identity + ": no one pool has it within another name"
	default:
		return step.Identity + ": no entry"
	}
}

func mapDeleteCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "delete IDENTITY | --file FILE | FILTER...", Short: "Delete entries; user:NAME takes its identities with it", Args: arguments(0, 1),
		Example: "  slf map delete sip:alice@example.com\n  slf map delete --file leavers.csv\n  slf map delete --prefix +1555 --server east --dry-run",
	}
	cmd.Flags().Bool(forceFlag, false, "even one entry that a shard's subscriber needs, or a surprising share of the table")
	ifRevision := revisionFlag(cmd)
	var bulk bulkDelete
	bulk.declare(cmd)
	return admin(cmd, func(s session) error {
		ways := slices.DeleteFunc([]bool{len(s.args) == 1, bulk.path != "", bulk.isFiltered()}, func(given bool) bool { return !given })
		switch {
		case len(ways) != 1:
			return fmt.Errorf("give one of: an identity, --file, or any of --prefix, --server and --search; usage: %s", cmd.UseLine())
		case len(s.args) == 0 && ifRevision() != nil:
			return errors.New("--if-revision is for one identity")
		case len(s.args) == 0:
			return bulk.run(s)
		case bulk.options.DryRun:
			return errors.New("--dry-run is for a file or a filter; 'slf map get' shows one entry")
		}
		entry, err := s.client.DeleteMapping(s.ctx, s.args[0], ifRevision())
		if err != nil {
			return err
		}
		return show(s.output, entry, func(e locator.Entry) {
			for _, deleted := range append([]string{e.Identity}, e.Identities...) {
				s.linef("deleted %s", deleted)
			}
		})
	})
}

func filterFlags(cmd *cobra.Command, query *locator.ListQuery) {
	cmd.Flags().StringVar(&query.Prefix, "prefix", "", "only identities that start so, with or without their scheme, such as +1555 or sip:alice")
	cmd.Flags().StringVar(&query.Server, "server", "", "only entries on this pool")
	cmd.Flags().StringVar(&query.Search, "search", "", "only entries that have this `text` in their identity or user")
}

func pageFlags(cmd *cobra.Command, limit *int, after *string) {
	cmd.Flags().IntVar(limit, "limit", 100, "entries on the page, up to 10000")
	cmd.Flags().StringVar(after, "after", "", "the `cursor` that the page before ended with")
}

func (o *output) notePage(next string) {
	if next != "" {
		_ = o.table.Flush() // so that the note comes last; show reports a failure
		o.notef("there is more: add --after %s", next)
	}
}

func mapListCommand() *cobra.Command {
	var query locator.ListQuery
	cmd := &cobra.Command{Use: "list", Short: "List one page of the table", Args: cobra.NoArgs}
	pageFlags(cmd, &query.Limit, &query.After)
	filterFlags(cmd, &query)
	cmd.Flags().BoolVar(&query.Rules, "rules", false, "only rules")
	return showing(cmd, func(s session) (locator.Page, error) { return s.client.ListMappings(s.ctx, query) }, func(out *output, page locator.Page) {
		out.row("IDENTITY", "SERVER", "USER", "REVISION")
		for _, e := range page.Entries {
			out.row(e.Identity, e.Server, orDash(e.User), number(e.Revision))
		}
		out.notePage(page.Next)
	})
}

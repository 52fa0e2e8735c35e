package cli

import (
	"bufio"
	"io"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/api/shards"
	"github.com/diameter-slf/slf/internal/textfile"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/model"
)

func filterCommand() *cobra.Command {
	return group("filter", "Provision the sets of initial filter criteria that IMS subscribers share",
		filterSetCommand(),
		showing(&cobra.Command{Use: "list", Short: "List the filter sets", Args: cobra.NoArgs}, listFilterSets,
			func(out *output, sets []model.FilterSet) {
				out.row("NAME", "CRITERIA", "SHARDS")
				for _, set := range sets {
					out.row(set.Name, number(strings.Count(set.XML, "\n")), orDash(strings.Join(set.Shards, " ")))
				}
			}),
		showing(&cobra.Command{Use: "get NAME", Short: "Print a filter set's XML", Args: arguments(1, 1)}, getFilterSet,
			func(out *output, set model.FilterSet) {
				for line := range strings.Lines(set.XML) {
					out.row(strings.TrimSuffix(line, "\n"))
				}
			}),
		showing(&cobra.Command{Use: "delete NAME", Short: "Delete a filter set that no subscriber has", Args: arguments(1, 1)},
			func(s session) (api.Done, error) {
				return withDirectory(s, func(d *shards.Directory) (api.Done, error) {
					return api.Done{}, d.DeleteFilterSet(s.ctx, s.args[0])
				})
			}, func(out *output, _ api.Done) { out.row("deleted") }))
}

func filterSetCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "set NAME FILE", Short: "Create or replace a filter set, on every shard", Args: arguments(2, 2),
		Long: `Create or replace a filter set, on every shard. FILE, or - for standard input, is
any XML that holds InitialFilterCriteria elements, such as a whole subscription.`,
		Example: "  slf filter set mmtel mmtel.xml\n  slf subscriber set alice --filter-set mmtel",
	}
	noPush := cmd.Flags().Bool("no-push", false, "send no PPRs; the change applies when a user next registers")
	return showing(cmd, func(s session) (api.FilterSetOutcome, error) {
		text, err := readXML(cmd, s.args[1])
		if err != nil {
			return api.FilterSetOutcome{}, err
		}
		return withDirectory(s, func(d *shards.Directory) (api.FilterSetOutcome, error) {
			return d.SetFilterSet(s.ctx, s.args[0], api.FilterSetChange{XML: text, NoPush: *noPush})
		})
	}, func(out *output, o api.FilterSetOutcome) { out.row(o.Name + " " + string(o.Effect)) })
}

// A declaration that says UTF-16 and can be read as ASCII is wrong, as in files that .NET has written.
var declaredEncoding = regexp.MustCompile(`^<\?xml[^>]*\sencoding\s*=\s*["']([^Uu"'][^"']*)`)

func readXML(cmd *cobra.Command, path string) (string, error) {
	const tooLong, declarationLen = 1 << 20, 100
	file, err := openInput(cmd, path)
	if err != nil {
		return "", err
	}
	defer func() { _ = file.Close() }() // it was only read
	buffered := bufio.NewReader(file)
	head, _ := buffered.Peek(declarationLen) // the file may be shorter
	encoding := ""
	if declared := declaredEncoding.FindSubmatch(head); declared != nil {
		encoding = string(declared[1])
	}
	decoded, err := textfile.Decode(buffered, encoding)
	if err != nil {
		return "", err
	}
	text, err := io.ReadAll(io.LimitReader(decoded, tooLong))
	return string(text), err
}

func listFilterSets(s session) ([]model.FilterSet, error) {
	return withDirectory(s, func(d *shards.Directory) ([]model.FilterSet, error) { return d.FilterSets(s.ctx) })
}

func getFilterSet(s session) (model.FilterSet, error) {
	sets, err := listFilterSets(s)
	sets = slices.DeleteFunc(sets, func(set model.FilterSet) bool { return set.Name != s.args[0] })
	switch {
	case err != nil:
		return model.FilterSet{}, err
	case len(sets) == 0:
		return model.FilterSet{}, raftstore.ErrNotFound.Errorf("there is no filter set %.80q", s.args[0])
	case len(sets) > 1:
		s.notef("the shards differ, and this is what %s has; 'slf filter set' makes them agree", strings.Join(sets[0].Shards, " and "))
	}
	return sets[0], nil
}

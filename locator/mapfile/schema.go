// Package mapfile imports and exports files of mappings, with the columns
// aor, server and user.
package mapfile

import (
	"io"
	"iter"
	"slices"
	"strings"

	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/locator/tabular"
)

const (
	aorColumn = iota
	serverColumn
	userColumn
	hostsColumn
)

var schema = tabular.Schema{
	Version: 1,
	Columns: []tabular.Column{
		aorColumn:    {Name: "aor", Aliases: []string{"identity", "sip-aor", "address of record", "public identity", "impu"}, Required: true},
		serverColumn: {Name: "server", Aliases: []string{"pool", "hss", "redirect-host", "shard"}, Required: true},
		userColumn:   {Name: "user", Aliases: []string{"user-name", "private identity", "impi"}},
		// The first row on a named pool lists its hosts, so that an export fits an empty cluster.
		hostsColumn: {Name: "hosts"},
	},
	Guess: guessColumns,
}

func isURI(cell string) bool { return strings.Contains(cell, "://") }

// guessColumns finds the identities and DiameterURIs among the first three
// cells. What that leaves open is in the order aor, server, user.
func guessColumns(sample [][]string) (columns []int, fitting int) {
	const width = 3
	var identities, uris, nonUsers [width]int
	for _, row := range sample {
		for i, cell := range row[:min(width, len(row))] {
			switch _, err := locator.Canonical(cell); {
			case isURI(cell):
				uris[i]++
			case err == nil && strings.Contains(cell, ":"):
				identities[i] += 2 // user@host may be a user's name as well
			case err == nil:
				identities[i]++
			case cell != "":
				nonUsers[i]++
			}
		}
	}
	aor := slices.Index(identities[:], slices.Max(identities[:]))
	uris[aor], nonUsers[aor] = -1, -1
	server := slices.Index(uris[:], slices.Max(uris[:]))
	if uris[server] == 0 {
		server = slices.Index(nonUsers[:], slices.Max(nonUsers[:]))
	}
	columns = []int{userColumn, userColumn, userColumn}
	columns[aor], columns[server] = aorColumn, serverColumn
	for _, row := range sample {
		if len(row) <= max(aor, server) || row[server] == "" || strings.ContainsAny(row[server], ",\t|") {
			continue
		}
		if _, err := locator.Canonical(row[aor]); err == nil || isURI(row[server]) {
			fitting++
		}
	}
	return columns, fitting
}

// Export writes entries so that Import brings back the same table.
func Export(w io.Writer, format tabular.Format, entries iter.Seq2[locator.Entry, *locator.Pool]) error {
	out, err := tabular.NewWriter(w, schema, format)
	if err != nil {
		return err
	}
	described := map[*locator.Pool]bool{}
	for entry, pool := range entries {
		if len(entry.Identities) > 0 { // the user's identities imply it
			continue
		} else if strings.HasPrefix(entry.Identity, identity.User) {
			entry.User = ""
		}
		var hosts string
		if !isURI(pool.Name) && !described[pool] {
			hosts, described[pool] = strings.Join(pool.Hosts, " "), true
		}
		if err := out.Write(entry.Identity, entry.Server, entry.User, hosts); err != nil {
			return err
		}
	}
	return out.Flush()
}

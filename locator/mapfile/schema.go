// Package mapfile imports and exports files of mappings. An export has the
// columns aor, server and user; an import also reads those that operators use.
package mapfile

import (
	"io"
	"iter"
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
	// The columns from here on are only read.
	imsiColumn
	msisdnColumn
	rangeStartColumn
	rangeEndColumn
	imsiStartColumn
	imsiEndColumn
	msisdnStartColumn
	msisdnEndColumn
	imsiPrefixColumn
	msisdnPrefixColumn
	userEntryColumn

	unread = -1
)

var knownColumns = []tabular.Column{
	aorColumn: {Name: "aor", Key: true, Repeats: true, Aliases: []string{
		"identity", "sip-aor", "address of record", "public identity", "impu", "aors", "impus", "identities",
		"public identities", "public user identity", "sip uri", "tel uri",
		"sip impu", "tel impu", "impu sip", "impu tel",
	}},
	serverColumn: {Name: "server", Aliases: []string{"pool", "hss", "redirect-host", "shard"}, Required: true},
	userColumn:   {Name: "user", Aliases: []string{"user-name", "private identity", "impi"}},
	// The first row on a named pool lists its hosts, so that an export fits an empty cluster.
	hostsColumn:        {Name: "hosts"},
	imsiColumn:         {Name: "imsi", Key: true, Repeats: true},
	msisdnColumn:       {Name: "msisdn", Key: true, Repeats: true},
	rangeStartColumn:   {Name: "range_start", Key: true},
	rangeEndColumn:     {Name: "range_end", Key: true},
	imsiStartColumn:    {Name: "imsi_start", Key: true},
	imsiEndColumn:      {Name: "imsi_end", Key: true},
	msisdnStartColumn:  {Name: "msisdn_start", Key: true},
	msisdnEndColumn:    {Name: "msisdn_end", Key: true},
	imsiPrefixColumn:   {Name: "imsi_prefix", Key: true},
	msisdnPrefixColumn: {Name: "msisdn_prefix", Key: true},
	// A file with users and no identities maps user:NAME.
	userEntryColumn: {Name: "user_entry", Key: true},
}

var schema = tabular.Schema{
	Version: 1, Columns: knownColumns,
	Guess: guessColumns, Recognize: recognize, Review: review,
}

// numberColumns hold bare digits.
var numberColumns = []struct {
	column   int
	kind     numberKind
	prefixes bool
}{
	{msisdnColumn, msisdnKind, false},
	{imsiColumn, imsiKind, false},
	{msisdnPrefixColumn, msisdnKind, true},
	{imsiPrefixColumn, imsiKind, true},
}

// rangeColumns are the pairs of columns that hold the ends of a range.
var rangeColumns = []struct {
	start, end int
	kind       numberKind
}{
	{rangeStartColumn, rangeEndColumn, eitherKind},
	{imsiStartColumn, imsiEndColumn, imsiKind},
	{msisdnStartColumn, msisdnEndColumn, msisdnKind},
}

func isURI(cell string) bool { return strings.Contains(cell, "://") }

// Export writes entries so that Import brings back the same table.
func Export(w io.Writer, format tabular.Format, entries iter.Seq2[locator.Entry, *locator.Pool]) error {
	written := schema
	written.Columns = knownColumns[:imsiColumn]
	out, err := tabular.NewWriter(w, written, format)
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

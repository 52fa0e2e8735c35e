package api

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/raftstore"
)

// TaskHeader carries a locator.Task, as the query "id=ID&name=NAME&rows=N".
const TaskHeader = "Slf-Task"

func taskHeader(task locator.Task) string {
	if task == (locator.Task{}) {
		return ""
	}
	return query("id", task.ID, "name", task.Name, "rows", strconv.Itoa(task.Rows)).Encode()
}

// ParseTask reads TaskHeader. What it cannot read stays empty.
func ParseTask(header string) locator.Task {
	values, _ := url.ParseQuery(header)
	rows, _ := strconv.Atoi(values.Get("rows"))
	return locator.Task{ID: values.Get("id"), Name: values.Get("name"), Rows: rows}
}

// needsNewer explains a route that the first release does not have.
func needsNewer(err error) error {
	if errors.Is(err, raftstore.ErrNotFound) && strings.Contains(err.Error(), "is a locator, and has no such method and path") {
		return raftstore.ErrRefused.Errorf("the node is of a release that cannot do this; upgrade the cluster")
	}
	return err
}

// History returns one page of who has changed what.
func (c *Client) History(ctx context.Context, q locator.HistoryQuery) (locator.HistoryPage, error) {
	parameters := query("after", q.After, "limit", strconv.Itoa(q.Limit), "identity", q.Identity, "search", q.Search)
	page, err := call[locator.HistoryPage](ctx, c, get("/v1/history", parameters))
	return page, needsNewer(err)
}

// EditMappings makes up to locator.MaxEdits changes and deletions in one write.
func (c *Client) EditMappings(ctx context.Context, edits locator.Edits) (locator.BatchResult, error) {
	result, err := call[locator.BatchResult](ctx, c, withJSON(http.MethodPost, "/v1/edits", edits))
	return result, needsNewer(err)
}

// EachMapping calls each for the mappings that pass a query's filter, as the table is at one moment.
// As in an export, a user is among them only if it has no identities.
func (c *Client) EachMapping(ctx context.Context, q locator.ListQuery, each func(locator.Mapping) error) error {
	r := get("/v1/entries", query("prefix", q.Prefix, "server", q.Server, "search", q.Search))
	r.long = true
	var refusal error
	err := c.do(ctx, r, func(body io.Reader) error {
		for in := bufio.NewReaderSize(body, 64<<10); refusal == nil; {
			line, err := in.ReadSlice('\n')
			if errors.Is(err, io.EOF) && len(line) == 0 {
				break
			}
			if err != nil {
				return err
			}
			var m locator.Mapping
			var rest string
			m.Identity, rest, _ = strings.Cut(string(line[:len(line)-1]), "\t")
			m.Server, m.User, _ = strings.Cut(rest, "\t")
			refusal = each(m)
		}
		return nil
	})
	return errors.Join(needsNewer(err), refusal)
}

package listing

import (
	"bytes"
	"cmp"
	"slices"
	"strings"

	"github.com/diameter-slf/slf/internal/pace"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/model"
)

// A page of a search ends, perhaps short, once it has passed over this many subscribers.
const maxSearched = 2_000_000

func (s Service) search(q PageQuery) (model.Page[model.Summary], error) {
	page := model.Page[model.Summary]{Items: []model.Summary{}}
	after, limit, err := s.checkQuery(q)
	if err != nil {
		return page, err
	}
	wanted, searched := strings.ToLower(q.Search), 0
	has := func(text string) bool { return strings.Contains(strings.ToLower(text), wanted) }
	var pacer pace.Pacer
	for item := range s.DB.All(records.AccountKeys, records.AccountKeys+after) {
		if len(page.Items) == limit || searched == maxSearched {
			page.Next = cursor(after)
			break
		}
		pacer.Step()
		after, searched = item.Key[len(records.AccountKeys):], searched+1
		if !bytes.Contains(asciiLower(item.Value), []byte(wanted)) && !has(after) { // which spares decoding most
			continue
		}
		summary, err := kv.View(s.DB, func(t *kv.Txn) (*model.Summary, error) { return summarize(t, after), nil })
		if err != nil {
			return page, err
		}
		if summary != nil && (has(summary.Name) || slices.ContainsFunc(summary.AORs, has)) {
			page.Items = append(page.Items, *summary)
		}
	}
	return page, nil
}

// asciiLower is enough for canonical AORs, and leaves the bytes around them alone.
func asciiLower(data []byte) []byte {
	data = bytes.Clone(data)
	for i, c := range data {
		if 'A' <= c && c <= 'Z' {
			data[i] = c - 'A' + 'a'
		}
	}
	return data
}

// NameOf returns the name of the user that has an AOR. A name, and any other text, comes back as it is.
func (s Service) NameOf(text string) string {
	forms, err := records.FormsOf(text)
	if err != nil {
		return text
	}
	owner, _ := kv.View(s.DB, func(t *kv.Txn) (string, error) { // the call that follows meets the same error
		// A locator that asks for a name which has left must not be given another user.
		if records.GetUser(t, text) != nil || records.GetMoved(t, records.MovedUser(text)) != nil || !strings.Contains(text, ":") {
			return text, nil
		}
		_, owner := records.OwnerOfAny(t, forms)
		return owner, nil
	})
	return cmp.Or(owner, text)
}

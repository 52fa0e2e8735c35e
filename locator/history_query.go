package locator

import (
	"bytes"
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/raftstore"
)

// HistoryQuery selects a page of events. An empty filter passes everything.
type HistoryQuery struct {
	// After is the Next of the page before, from any node.
	After string
	Limit int
	// Identity may also be a rule. Bulk events pass only if one of them may have been the last to change it.
	Identity string
	// Search is a part of any of an event's texts.
	Search string
}

// HistoryPage has the latest events first. Next is empty on the last one.
type HistoryPage struct {
	Events []Event `json:"events"`
	Next   string  `json:"next,omitempty"`
}

// History says who has changed what. Changes are recorded from feature level 2 on.
func (s *Service) History(q HistoryQuery) (HistoryPage, error) {
	st, err := s.current()
	if err != nil {
		return HistoryPage{}, err
	}
	frozen := st.history.freeze()
	end, notCursor := strconv.Atoi(cmp.Or(q.After, strconv.Itoa(frozen.dropped+len(frozen.events))))
	if notCursor != nil || q.Limit < 0 || q.Limit > MaxPage {
		return HistoryPage{}, raftstore.ErrInvalid.Errorf("a page has 1 to %d events, and starts after a cursor that another gave", MaxPage)
	}
	isWanted, err := st.eventFilter(q.Identity)
	if err != nil {
		return HistoryPage{}, err
	}
	page, search := HistoryPage{Events: []Event{}}, bytes.ToLower([]byte(q.Search))
	for i := min(end-frozen.dropped, len(frozen.events)) - 1; i >= 0; i-- {
		p := frozen.events[i]
		if len(search) > 0 && !bytes.Contains(bytes.ToLower(p), search) || !isWanted(p.unpack()) {
			continue
		}
		if len(page.Events) == cmp.Or(q.Limit, defaultPage) {
			page.Next = strconv.Itoa(frozen.dropped + i + 1)
			break
		}
		page.Events = append(page.Events, p.unpack())
	}
	return page, nil
}

// eventFilter expects to be shown the latest events first.
func (s *state) eventFilter(identityOrRule string) (func(Event) bool, error) {
	if identityOrRule == "" {
		return func(Event) bool { return true }, nil
	}
	key, err := parseKey(identityOrRule)
	if err != nil && !strings.Contains(identityOrRule, ":") {
		key, err = parseKey(identity.User + identityOrRule)
	}
	if err != nil {
		return nil, err
	}
	text, unexplained := keyText([]byte(key)), s.entry([]byte(key)).Revision
	user, isUser := strings.CutPrefix(text, identity.User)
	return func(e Event) bool {
		if e.Kind == EventBulk {
			return unexplained != 0 && e.Revision <= unexplained && unexplained <= e.LastRevision
		}
		isNamed := e.Subject == text || slices.Contains(e.Identities, text) || isUser && (e.FromUser == user || e.ToUser == user)
		if isNamed && e.Revision == unexplained {
			unexplained = 0
		}
		return isNamed && e.Kind == EventMapping
	}, nil
}

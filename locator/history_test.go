package locator

import (
	"bufio"
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/diameter-slf/slf/raftstore"
	. "github.com/diameter-slf/slf/scripts/testkit"
)

func TestHistoryIsBounded(t *testing.T) {
	for name, c := range map[string]struct{ events, subjectLen int }{"by count": {MaxEvents + 10, 1}, "by size": {20_000, 1000}} {
		var h history
		h.addBulk(Event{Kind: EventBulk, taskID: "old", Created: 1})
		for i := range c.events {
			h.add(Event{Revision: raftstore.Revision(i), Kind: EventMapping, Subject: strings.Repeat("x", c.subjectLen)})
		}
		Equal(t, name, len(h.events) <= MaxEvents && h.bytes <= maxHistoryBytes, true)
		Equal(t, name+": the numbers last", h.dropped+len(h.events), c.events+1)
		h.addBulk(Event{Kind: EventBulk, taskID: "old", Created: 2})
		Equal(t, name+": a task whose line has gone starts another", h.events[len(h.events)-1].unpack().Created, 2)
	}
}

func TestTaskGoesOnInALoadedHistory(t *testing.T) {
	var live, loaded history
	live.addBulk(Event{Kind: EventBulk, taskID: "import", Created: 5})
	live.add(Event{Kind: EventMapping, Subject: "sip:bulk@x", Identities: []string{"tel:+1", "tel:+2"}})
	var saved bytes.Buffer
	Check(t, live.freeze().save(&saved))
	Check(t, loaded.load(bufio.NewReader(&saved), 2, 0))
	for _, h := range []*history{&live, &loaded} {
		h.addBulk(Event{Kind: EventBulk, taskID: "import", Created: 1, Deleted: 2})
	}
	Equal(t, "the two", fmt.Sprint(loaded.events), fmt.Sprint(live.events))
	Equal(t, "created", loaded.events[0].unpack().Created, 6)
}

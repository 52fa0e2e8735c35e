package locator

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/diameter-slf/slf/locator/internal/fields"
	"github.com/diameter-slf/slf/raftstore"
)

// The history keeps its latest events, up to both of these.
const (
	MaxEvents       = 100_000
	maxHistoryBytes = 8 << 20
)

// Event is one line of the table's history.
type Event struct {
	Revision raftstore.Revision `json:"revision"`
	// At is by the clock of the node that took the write.
	At time.Time `json:"at"`
	// Who is the name of the caller's token, and Address where the call came from.
	Who     string    `json:"who"`
	Address string    `json:"address,omitempty"`
	Kind    EventKind `json:"kind"`
	// Task is the import or the move that it was part of.
	Task string `json:"task,omitempty"`
	// Subject is an identity, a rule, a pool or a realm. From is empty if it was made, and To if it was deleted.
	Subject string `json:"subject,omitempty"`
	From    string `json:"from,omitempty"`
	To      string `json:"to,omitempty"`
	// FromUser and ToUser own an identity, and Identities are the others that went along.
	FromUser   string   `json:"from_user,omitempty"`
	ToUser     string   `json:"to_user,omitempty"`
	Identities []string `json:"identities,omitempty"`

	// A bulk event has counts, for the writes from Revision to LastRevision.
	Created      int                `json:"created,omitempty"`
	Updated      int                `json:"updated,omitempty"`
	Deleted      int                `json:"deleted,omitempty"`
	LastRevision raftstore.Revision `json:"last_revision,omitempty"`

	taskID string
}

// EventKind says what an event is about.
type EventKind string

// The kinds of event.
const (
	EventMapping EventKind = "mapping"
	EventBulk    EventKind = "bulk"
	EventPool    EventKind = "pool"
	EventRoute   EventKind = "route"
	EventRestore EventKind = "restore"
)

// packedEvent is an Event's numbers as varints, and then its texts, each after its size. It is a stored format.
type packedEvent []byte

func (e Event) pack() (p packedEvent) {
	numbers := []uint64{
		uint64(e.Revision), uint64(e.At.UnixMilli()), uint64(e.Created), uint64(e.Updated), uint64(e.Deleted), uint64(e.LastRevision),
	}
	for _, number := range numbers {
		p = binary.AppendUvarint(p, number)
	}
	identities := strings.Join(e.Identities, identitySeparator)
	for _, text := range []string{e.Who, e.Address, string(e.Kind), e.Task, e.taskID, e.Subject, e.From, e.To, e.FromUser, e.ToUser, identities} {
		p = fields.AppendSized(p, text)
	}
	return bytes.Clone(p) // with no room to spare
}

func (p packedEvent) unpack() (e Event) {
	in := fields.Reader{Rest: p}
	e.Revision, e.At = raftstore.Revision(in.Number()), time.UnixMilli(int64(in.Number())).UTC()
	e.Created, e.Updated, e.Deleted = int(in.Number()), int(in.Number()), int(in.Number())
	e.LastRevision = raftstore.Revision(in.Number())
	for _, text := range []*string{&e.Who, &e.Address, (*string)(&e.Kind), &e.Task, &e.taskID, &e.Subject, &e.From, &e.To, &e.FromUser, &e.ToUser} {
		*text = string(in.Sized())
	}
	e.Identities = splitIdentities(in.Sized())
	return e
}

// history is the same on every node, since all that goes into it comes from the log.
type history struct {
	mu sync.Mutex
	// events are the oldest first. dropped counts those before them, so that each has a lasting number.
	events  []packedEvent
	dropped int
	bytes   int
	// bulks has the number of the bulk event of each task that may go on.
	bulks map[string]int
}

func (h *history) add(e Event) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.append(e)
}

func (h *history) append(e Event) {
	if e.Kind == EventBulk {
		if h.bulks == nil {
			h.bulks = map[string]int{}
		}
		h.bulks[e.taskID] = h.dropped + len(h.events)
	}
	p := e.pack()
	h.events, h.bytes = append(h.events, p), h.bytes+len(p)
	h.trim()
}

func (h *history) trim() {
	for len(h.events) > MaxEvents || h.bytes > maxHistoryBytes {
		h.dropOldest()
	}
}

func (h *history) dropOldest() {
	oldest := h.events[0]
	if len(h.bulks) > 0 && bytes.Contains(oldest, []byte(EventBulk)) {
		if id := oldest.unpack().taskID; h.bulks[id] == h.dropped {
			delete(h.bulks, id)
		}
	}
	h.events[0] = nil
	h.events, h.bytes, h.dropped = h.events[1:], h.bytes-len(oldest), h.dropped+1
}

// addBulk counts a batch into its task's line.
func (h *history) addBulk(batch Event) {
	h.mu.Lock()
	defer h.mu.Unlock()
	number, begun := h.bulks[batch.taskID]
	if !begun {
		h.append(batch)
		return
	}
	place := &h.events[number-h.dropped]
	all := place.unpack()
	all.Created += batch.Created
	all.Updated += batch.Updated
	all.Deleted += batch.Deleted
	all.LastRevision = batch.LastRevision
	merged := all.pack()
	h.bytes += len(merged) - len(*place)
	*place = merged
	h.trim()
}

// frozenHistory does not change with the history.
type frozenHistory struct {
	events  []packedEvent
	dropped int
}

func (h *history) freeze() frozenHistory {
	h.mu.Lock()
	defer h.mu.Unlock()
	return frozenHistory{slices.Clone(h.events), h.dropped}
}

func (f frozenHistory) save(w io.Writer) error {
	out := bufio.NewWriter(w)
	for _, p := range f.events {
		_, _ = out.Write(fields.AppendSized(out.AvailableBuffer(), []byte(p))) // Flush reports it
	}
	return out.Flush()
}

func (h *history) load(r *bufio.Reader, count, dropped int) error {
	h.dropped = dropped
	for range count {
		p, err := fields.ReadSized(r, maxHistoryBytes)
		if err != nil {
			return fmt.Errorf("an event of the history: %w", err)
		}
		if bytes.Contains(p, []byte(EventBulk)) {
			h.append(packedEvent(p).unpack())
		} else {
			h.events, h.bytes = append(h.events, p), h.bytes+len(p)
		}
	}
	return nil
}

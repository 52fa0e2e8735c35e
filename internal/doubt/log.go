package doubt

import "fmt"

// MaxNotes is the number of a file's doubts that are described.
const MaxNotes = 20

type entry struct {
	reason     string
	line, last int
	others     int // the further rows with the same reason
}

// Log collects the doubts about a file's rows, in bounded space. Its zero value is ready.
type Log struct {
	entries []entry
	more    int
}

// Check records any doubt that Of has.
func (l *Log) Check(line int, text, canonical string) {
	if reason := Of(text, canonical); reason != "" {
		l.Add(line, reason)
	}
}

// Add records a doubt. Those with the same reason make one note.
func (l *Log) Add(line int, reason string) {
	for i := range l.entries {
		known := &l.entries[i]
		if known.reason != reason {
			continue
		}
		if known.last != line {
			known.last = line
			known.others++
		}
		return
	}
	if len(l.entries) == MaxNotes {
		l.more++
		return
	}
	l.entries = append(l.entries, entry{reason: reason, line: line, last: line})
}

// Notes describes the doubts.
func (l *Log) Notes() []string {
	var notes []string
	for _, e := range l.entries {
		where := fmt.Sprint("line ", e.line)
		if e.others > 0 {
			where += fmt.Sprintf(" and %d more", e.others)
		}
		notes = append(notes, where+": "+e.reason)
	}
	if l.more > 0 {
		notes = append(notes, fmt.Sprintf("%d more identities are doubtful", l.more))
	}
	return notes
}

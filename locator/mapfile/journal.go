package mapfile

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/klauspost/compress/zstd"

	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/raftstore"
)

// A journal file is a line of JSON that is padded to headSize, and then zstd of lines with tabs
// between their cells: identity, old server, old user, new server, new user.
const journalVersion, headSize, journalCells = 1, 4096, 5

// newPool, in place of an identity, marks a line that has a pool's name.
const newPool = "pool"

// JournalHead says what a journal is of.
type JournalHead struct {
	Version int `json:"version"`
	// Cluster is the locator's id, and Task what was done to it.
	Cluster string    `json:"cluster"`
	Task    string    `json:"task"`
	At      time.Time `json:"at"`
	Changes int       `json:"changes"`
	// Last is the revision of the task's last write, or zero if the task was cut off.
	Last raftstore.Revision `json:"last_revision,omitempty"`
	// UndoBegan is the revision at which an undo first began.
	UndoBegan raftstore.Revision `json:"undo_began,omitempty"`
}

func (h JournalHead) writeTo(file *os.File) error {
	text, _ := json.Marshal(h) // the type cannot fail
	if len(text) >= headSize {
		return errors.New("the task's name is too long")
	}
	_, err := file.WriteAt(fmt.Appendf(text, "%*s\n", headSize-len(text)-1, ""), 0)
	return err
}

// Journal is a Watcher that keeps what Undo needs. It takes the place of the journal before it only when
// the first change is about to be written.
type Journal struct {
	head       JournalHead
	path       string
	file       *os.File
	compressor *zstd.Encoder
	lines      []byte
	writing    bool
	// placed is set once the file has the path, and blind if it cannot be whole.
	placed, blind bool
}

// NewJournal makes the directory of path if need be.
func NewJournal(path, cluster, task string) (*Journal, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return nil, err
	}
	file, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*")
	if err != nil {
		return nil, err
	}
	j := &Journal{path: path, file: file, head: JournalHead{Version: journalVersion, Cluster: cluster, Task: task, At: time.Now().UTC()}}
	j.compressor, _ = zstd.NewWriter(io.NewOffsetWriter(file, headSize), // the options are valid
		zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(1<<16))
	return j, nil
}

func (j *Journal) addLine(cells ...string) {
	for _, cell := range cells {
		j.lines = append(append(j.lines, cell...), '\t')
	}
	j.lines[len(j.lines)-1] = '\n'
}

// Foresee implements Watcher.
func (j *Journal) Foresee(changes []Change) error {
	for _, c := range changes {
		j.addLine(c.Identity, c.From.Server, c.From.User, c.To.Server, c.To.User)
	}
	j.head.Changes += len(changes)
	return j.flush()
}

// Begin implements Watcher.
func (j *Journal) Begin(newPools []string) error {
	for _, name := range newPools {
		j.addLine(newPool, "", "", name, "")
	}
	j.writing = true
	return j.flush()
}

// Blind implements Watcher.
func (j *Journal) Blind() error {
	j.blind = true
	return nil
}

// flush has the lines in the file before their changes are written, so that a task that is killed can be undone.
func (j *Journal) flush() error {
	_, err := j.compressor.Write(j.lines)
	j.lines = j.lines[:0]
	if err == nil && j.writing {
		err = j.compressor.Flush()
	}
	if err == nil && j.writing && !j.placed && !j.blind && j.head.Changes > 0 {
		err = errors.Join(j.head.writeTo(j.file), j.file.Sync())
		if err == nil {
			err = os.Rename(j.file.Name(), j.path)
		}
		j.placed = err == nil
	}
	if err != nil {
		return fmt.Errorf("cannot keep what 'slf map undo' needs; give --undo-file or --no-undo: %w", err)
	}
	return nil
}

// ErrBlind is a journal that could not be kept.
var ErrBlind = errors.New("this cannot be undone, since the node is of a release that does not tell what changes")

// Close takes the revision of the last write, or zero if that is not known.
func (j *Journal) Close(last raftstore.Revision) error {
	j.head.Last = last
	err := errors.Join(j.compressor.Close(), j.head.writeTo(j.file), j.file.Close())
	if !j.placed {
		err = os.Remove(j.file.Name())
	}
	if j.blind && j.writing {
		_ = os.Remove(j.path) // it is no longer of the last task, if there is one
		return ErrBlind
	}
	return err
}

// ReadJournalHead refuses a file that is no journal, or a newer one.
func ReadJournalHead(file *os.File) (head JournalHead, err error) {
	err = json.NewDecoder(io.NewSectionReader(file, 0, headSize)).Decode(&head)
	switch {
	case err != nil || head.Version < 1 || head.Cluster == "":
		return head, fmt.Errorf("%s is not a file that an import has written for 'slf map undo'", file.Name())
	case head.Version > journalVersion:
		return head, fmt.Errorf("%s is of version %d, which is newer than this release: use a newer slf", file.Name(), head.Version)
	default:
		return head, nil
	}
}

// readJournal calls each for every line, until that returns false.
func readJournal(file *os.File, head JournalHead, each func(Change) bool) error {
	const longestLine, largestWindow = 64 << 10, 8 << 20
	decompressor, err := zstd.NewReader(io.NewSectionReader(file, headSize, 1<<62), zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(largestWindow))
	if err != nil {
		return err
	}
	defer decompressor.Close()
	for in := bufio.NewReaderSize(decompressor, longestLine); ; {
		line, err := in.ReadSlice('\n')
		if errors.Is(err, io.EOF) && len(line) == 0 || errors.Is(err, io.ErrUnexpectedEOF) && head.Last == 0 {
			return nil
		}
		cells := strings.Split(strings.TrimSuffix(string(line), "\n"), "\t")
		if err != nil || len(cells) != journalCells {
			return errors.Join(fmt.Errorf("%s is damaged", file.Name()), err)
		}
		if !each(Change{cells[0], locator.Place{Server: cells[1], User: cells[2]}, locator.Place{Server: cells[3], User: cells[4]}}) {
			return nil
		}
	}
}

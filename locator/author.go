package locator

import (
	"context"
	"encoding/binary"
	"fmt"
	"time"

	"github.com/diameter-slf/slf/locator/internal/fields"
	"github.com/diameter-slf/slf/raftstore"
)

// Author is whom the history names for a write.
type Author struct{ Who, Address string }

// Task is work of many writes, such as an import.
type Task struct {
	// ID tells it from another of the same Name.
	ID, Name string
	// Rows, if it is more than MaxItemized, makes all its batches one line of the history.
	Rows int
}

// MaxItemized is the most rows of a task, or of a batch, that are each a line of the history.
const MaxItemized = 1000

type (
	authorKey struct{}
	taskKey   struct{}
)

// WithAuthor marks the writes that a Service makes under ctx.
func WithAuthor(ctx context.Context, author Author) context.Context {
	return context.WithValue(ctx, authorKey{}, author)
}

// AuthorOf returns what WithAuthor was given.
func AuthorOf(ctx context.Context) Author {
	author, _ := ctx.Value(authorKey{}).(Author)
	return author
}

// WithTask marks the writes that a Service, or a client of its API, makes under ctx.
func WithTask(ctx context.Context, task Task) context.Context {
	return context.WithValue(ctx, taskKey{}, task)
}

// TaskOf returns what WithTask was given.
func TaskOf(ctx context.Context) Task {
	task, _ := ctx.Value(taskKey{}).(Task)
	return task
}

// signature is what all events of one command share.
type signature struct {
	Event
	taskRows int
}

// opSigned is the time, the task's rows, four sized texts, and then any other command.
func appendSignature(command []byte, author Author, task Task, at time.Time) []byte {
	const maxText = 100
	command = append(command, commandVersion, byte(opSigned))
	command = binary.AppendUvarint(command, uint64(at.UnixMilli()))
	command = binary.AppendUvarint(command, uint64(max(task.Rows, 0)))
	for _, text := range [...]string{author.Who, author.Address, task.Name, task.ID} {
		if len(text) > maxText {
			text = fmt.Sprintf("%.*s", maxText, text)
		}
		command = fields.AppendSized(command, text)
	}
	return command
}

func cutSignature(payload []byte) (s signature, command []byte, err error) {
	in := fields.Reader{Rest: payload}
	s.At, s.taskRows = time.UnixMilli(int64(in.Number())), int(in.Number())
	s.Who, s.Address, s.Task, s.taskID = string(in.Sized()), string(in.Sized()), string(in.Sized()), string(in.Sized())
	return s, in.Rest, errorOf(&in)
}

// commit signs a command where the cluster keeps a history. A retry is known by request. It keeps neither.
func (s *Service) commit(ctx context.Context, request, command []byte) ([]byte, error) {
	const typicalSignature = 64
	signed := make([]byte, 0, typicalSignature+len(command))
	if s.store.Level() >= operationLevels[opSigned] {
		signed = appendSignature(signed, AuthorOf(ctx), TaskOf(ctx), time.Now())
	}
	return s.store.WriteFor(ctx, request, append(signed, command...))
}

// NoteRestore adds a line to the history, which a restore has just replaced with the backup's.
func (s *Service) NoteRestore(ctx context.Context, backup raftstore.BackupInfo) error {
	if s.store.Level() < operationLevels[opNoteRestore] {
		return nil
	}
	_, err := write[string](ctx, s, opNoteRestore, "the backup of "+backup.Taken.Format(time.RFC3339))
	return err
}

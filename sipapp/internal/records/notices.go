package records

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/model"
)

// NoticePatience is how long a notice is tried. Its outcome is kept as long again.
const NoticePatience = 24 * time.Hour

func noticeIndexes(n *model.Notice) []indexEntry {
	if n == nil {
		return nil
	}
	entries := []indexEntry{timer(n.Created.Add(2*NoticePatience), NoticeKeys+n.ID)}
	if n.Status == model.NoticePending {
		entries = []indexEntry{
			timer(n.Created.Add(NoticePatience), NoticeKeys+n.ID),
			{Join(QueueKeys, strings.ToLower(n.To.Host), Ordered(n.Due)+n.ID), n.To.Via},
		}
	}
	if n.User != "" {
		entries = append(entries, indexEntry{key: NoticesOf(n.User) + n.ID})
	}
	return entries
}

// NoticesOf is the prefix of the keys that end with the ids of a user's notices.
func NoticesOf(user string) string { return Join(noticeOfKeys, user, "") }

// GetNotice returns nil if there is no such notice.
func GetNotice(t *kv.Txn, id string) *model.Notice {
	if notice, exists := get[model.Notice](t, NoticeKeys+id); exists {
		return &notice
	}
	return nil
}

// PutNotice stores a notice, or deletes it if notice is nil.
func PutNotice(t *kv.Txn, id string, notice *model.Notice) {
	if reindex(t, noticeIndexes(GetNotice(t, id)), noticeIndexes(notice)); notice == nil {
		t.Delete(NoticeKeys + id)
	} else {
		t.Put(NoticeKeys+id, Encode(notice))
	}
}

// Enqueue makes notices pending, and returns them. Their ids sort the newest first.
func Enqueue(t *kv.Txn, now model.Instant, notices ...model.Notice) []model.Notice {
	for i := range notices {
		n := &notices[i]
		n.ID = fmt.Sprintf("%011x%013x", 1<<44-1-now, rand.Uint64N(1<<52))
		n.Created, n.Due, n.Status = now, now, model.NoticePending
		PutNotice(t, n.ID, n)
	}
	return notices
}

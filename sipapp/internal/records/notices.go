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
	if n.Status == model.NoticePending && n.Action != 0 {
		entries = append(entries, indexEntry{key: groupNoticeKeys + n.ID})
	}
	if n.User != "" {
		entries = append(entries, indexEntry{key: NoticesOf(n.User) + n.ID})
	}
	return entries
}

// NoticesOf is the prefix of the keys that end with the ids of a user's notices.
func NoticesOf(user string) string { return Join(noticeOfKeys, user, "") }

// PendingFor returns the pending ones among a user's latest notices.
func PendingFor(t *kv.Txn, user string, latest int) []model.Notice {
	return pending(t, NoticesOf(user), latest)
}

// PendingForGroups returns the latest group commands that are pending.
func PendingForGroups(t *kv.Txn, latest int) []model.Notice {
	return pending(t, groupNoticeKeys, latest)
}

func pending(t *kv.Txn, prefix string, latest int) (notices []model.Notice) {
	for _, item := range t.Scan(prefix, latest) {
		notice := GetNotice(t, item.Key[len(prefix):])
		if notice != nil && notice.Status == model.NoticePending {
			notices = append(notices, *notice)
		}
	}
	return notices
}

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

// An id is its age, and then as many other hex digits.
const ageDigits, otherDigits = 11, 13

// SiblingID returns an id as old as id, and otherwise made of digits.
func SiblingID(id, digits string) string { return id[:ageDigits] + digits[:otherDigits] }

// Enqueue makes notices pending, and returns them. Their ids sort the newest first.
func Enqueue(t *kv.Txn, now model.Instant, notices ...model.Notice) []model.Notice {
	for i := range notices {
		n := &notices[i]
		n.ID = fmt.Sprintf("%0*x%0*x", ageDigits, 1<<44-1-now, otherDigits, rand.Uint64N(1<<52))
		n.Created, n.Due, n.Status = now, now, model.NoticePending
		PutNotice(t, n.ID, n)
	}
	return notices
}

package shard

import (
	"regexp"
	"strings"

	"github.com/diameter-slf/slf/sipapp/internal/records"
)

const groupOwnerPrefix = "shard-"

var shardsGroup = regexp.MustCompile(`^` + groupOwnerPrefix + `[a-z0-9]{12}\.[^;]*;`)

// GroupID gives the id of the shard's own group of this name. Its owner is the
// shard, since any replica may speak for it.
func (s *Shard) GroupID(name string) string {
	return groupOwnerPrefix + s.DB.Store.ClusterID() + "." + s.Realm + ";" + name
}

// IsShardsGroup reports whether some shard made the group, and not a client.
func IsShardsGroup(id string) bool { return shardsGroup.MatchString(id) }

// GroupIDs returns the ids under which a group has sessions here. A session that has
// come by a move or a restore keeps the id that its client was told. An id stands for itself.
func (s *Shard) GroupIDs(nameOrID string) (ids []string) {
	if strings.Contains(nameOrID, ";") {
		if len(s.DB.Scan(records.Join(records.MemberKeys, nameOrID, ""), "", 1)) == 0 {
			return nil
		}
		return []string{nameOrID}
	}
	for after := ""; ; {
		next := s.DB.Scan(records.MemberKeys+groupOwnerPrefix, after, 1)
		if len(next) == 0 {
			return ids
		}
		id := records.Split(next[0].Key, 2)[0]
		_, name, _ := strings.Cut(id, ";")
		if name == nameOrID && IsShardsGroup(id) {
			ids = append(ids, id)
		}
		after = records.MemberKeys + id + "\x01"
	}
}

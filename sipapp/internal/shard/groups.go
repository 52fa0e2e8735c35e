package shard

import "strings"

// GroupID gives the id of the shard's own group of this name. Its owner is the
// shard, since any replica may speak for it. An id is returned as it is.
func (s *Shard) GroupID(name string) string {
	if strings.Contains(name, ";") {
		return name
	}
	return "shard-" + s.DB.Store.ClusterID() + "." + s.Realm + ";" + name
}

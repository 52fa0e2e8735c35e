package records

import "github.com/diameter-slf/slf/sipapp/internal/kv"

// GetFilterSet returns a set's XML, or "" if there is no such set.
func GetFilterSet(t *kv.Txn, name string) string { return getName(t, FilterSetKeys+name) }

// PutFilterSet stores a set, or deletes it if xml is empty.
func PutFilterSet(t *kv.Txn, name, xml string) {
	if xml == "" {
		t.Delete(FilterSetKeys + name)
		return
	}
	t.MarkLevel2()
	t.Put(FilterSetKeys+name, []byte(xml))
}

// UsersOfFilterSet is the prefix of the keys that end with the names of a set's users.
func UsersOfFilterSet(name string) string { return Join(filterUserKeys, name, "") }

package groups

import (
	"fmt"
	"strings"
	"testing"

	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/model"
)

// In these rows the client is "c" and the server "s". A word is a group's id after
// + to join, - to leave or ! to delete, or that sign alone.
var signs = map[byte]message.GroupControl{'+': message.JoinGroup, '-': message.LeaveGroup, '!': message.DeleteGroup}

func infosOf(words string) (infos []message.GroupInfo) {
	for word := range strings.FieldsSeq(words) {
		infos = append(infos, message.GroupInfo{Control: signs[word[0]], ID: word[1:]})
	}
	return infos
}

func membershipsOf(ids string) (memberships []model.Membership) {
	for id := range strings.FieldsSeq(ids) {
		memberships = append(memberships, model.Membership{Group: id, ByServer: OwnedBy(id, "s")})
	}
	return memberships
}

// RFC 9390 §4.2 and §4.3.
func TestNegotiate(t *testing.T) {
	var full string
	for i := range model.MaxSessionGroups {
		full += fmt.Sprint(" c;", i)
	}
	for name, c := range map[string]struct{ in, assigned, request, next, reply string }{
		"the client makes a group":           {"", "", "+c;a", "c;a", "+c;a"},
		"it joins several":                   {"", "", "+c;a +x;known", "c;a x;known", "+c;a +x;known"},
		"it makes none in another's name":    {"", "", "+x;new", "", "-x;new"},
		"one failure fails all":              {"", "s;gold", "+c;a +x;new", "", "-c;a -x;new"},
		"the server adds its own":            {"", "s;gold", "+c;a", "c;a s;gold", "+c;a +s;gold"},
		"the client leaves it to the server": {"", "s;gold", "+", "s;gold", "+ +s;gold"},
		"which has no group":                 {"", "", "+", "", "+"},
		"no group is asked for":              {"", "s;gold", "", "", ""},
		"a renewal that says nothing":        {"c;a", "", "", "c;a", ""},
		"the client leaves one":              {"c;a c;b", "", "-c;a", "c;b", "-c;a +c;b"},
		"it leaves all":                      {"c;a c;b", "", "-", "", "- -c;a -c;b"},
		"but not the server's":               {"c;a s;gold", "s;gold", "-", "s;gold", "-c;a +s;gold"},
		"it changes groups":                  {"c;a", "", "+c;b -c;a", "c;b", "+c;b -c;a"},
		"the server changes groups":          {"s;gold", "s;iron", "+s;gold", "s;iron", "-s;gold +s;iron"},
		"the owner deletes a group":          {"c;a", "", "!c;a", "", "!c;a"},
		"another does not":                   {"x;known", "", "!x;known", "x;known", "+x;known"},
		"one group too many":                 {full, "", "+c;a", full, "-c;a" + strings.ReplaceAll(full, " ", " +")},
	} {
		session := model.Session{Client: model.Client{Host: "c"}, Groups: membershipsOf(c.in)}
		next, reply := Negotiate(session, Request{
			Infos: infosOf(c.request), Assigned: strings.Fields(c.assigned), Exists: func(id string) bool { return id == "x;known" },
		})
		Equal(t, name+": the groups", fmt.Sprint(next), fmt.Sprint(membershipsOf(c.next)))
		Equal(t, name+": the answer", fmt.Sprint(reply), fmt.Sprint(infosOf(c.reply)))
	}
}

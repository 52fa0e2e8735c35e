package ownership

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/sipapp/model"
)

// fact is something that one of the shards a, b and c says. A cluster's id is its pool's name in capitals.
type fact func(*Witness)

type facts map[string][]fact

func at(number uint64) model.Ownership { return model.Ownership{Lineage: 1, Number: number} }

func owns(o model.Ownership) fact {
	return func(w *Witness) { w.Holding = &model.Holding{Ownership: o} }
}

func copyFrom(cluster, ticket string, o model.Ownership) fact {
	return func(w *Witness) {
		w.Holding = &model.Holding{Ownership: o, Arrival: &model.Arrival{Cluster: cluster}, Ticket: ticket}
	}
}

func forwards(f model.Forwarding) fact { return func(w *Witness) { w.Forwarding = &f } }

func releasedTo(cluster, ticket string, o model.Ownership) fact {
	return forwards(model.Forwarding{Ownership: o, Cluster: cluster, Pool: "once", Hosts: []string{"aaa://once"}, Ticket: ticket})
}

func buried(o model.Ownership) fact { return func(w *Witness) { w.Deleted = &o } }
func mapped(w *Witness)             { w.Mapped = true }
func old(w *Witness)                { w.Old = true }

func describe(v Verdict, witnesses []Witness) string {
	words := []string{"undecided"}
	if v.Owner != Nobody {
		words[0] = witnesses[v.Owner].Pool
	} else if v.Gone {
		words[0] = "gone"
	}
	for _, step := range v.Steps {
		words = append(words, fmt.Sprintf("%s %s", step.Action, witnesses[step.Shard].Pool))
	}
	for _, problem := range v.Problems {
		if problem.Remedy == "" {
			words = append(words, "ask about "+witnesses[problem.Shard].Pool)
		}
	}
	return strings.Join(words, ", ")
}

func TestJudge(t *testing.T) {
	none, other := model.Ownership{}, model.Ownership{Lineage: 2, Number: 9}
	oldCopy, toB := copyFrom("A", "", none), forwards(model.Forwarding{Pool: "b"})
	for name, c := range map[string]struct {
		facts facts
		want  string
	}{
		"unknown":                    {facts{}, "gone"},
		"at home":                    {facts{"a": {owns(at(0))}}, "a"},
		"the table is wrong":         {facts{"a": {owns(at(0))}, "b": {mapped}}, "a"},
		"staged":                     {facts{"a": {owns(at(0))}, "b": {copyFrom("A", "t", at(1)), mapped}}, "a, raise a, discard b"},
		"released":                   {facts{"a": {releasedTo("B", "t", at(1)), mapped}, "b": {copyFrom("A", "t", at(1))}}, "b, confirm b"},
		"settled":                    {facts{"a": {releasedTo("B", "t", at(1))}, "b": {owns(at(1))}}, "b"},
		"staged twice":               {facts{"a": {releasedTo("C", "u", at(1))}, "b": {copyFrom("A", "t", at(1))}, "c": {copyFrom("A", "u", at(1))}}, "c, confirm c"},
		"staged, and deleted":        {facts{"a": {buried(at(0))}, "b": {copyFrom("A", "t", at(1)), mapped}}, "gone, discard b"},
		"staged, and added anew":     {facts{"a": {owns(other)}, "b": {copyFrom("A", "t", at(1))}}, "a, raise a, discard b"},
		"moved, and deleted":         {facts{"a": {releasedTo("B", "t", at(1))}, "b": {buried(at(1))}}, "gone, forget a"},
		"the old shard is restored":  {facts{"a": {owns(at(0)), mapped}, "b": {owns(at(1))}}, "b, yield a"},
		"and the user was deleted":   {facts{"a": {owns(at(0))}, "b": {buried(at(1))}}, "a, raise a"},
		"the new shard is restored":  {facts{"a": {releasedTo("B", "t", at(1))}, "b": {copyFrom("A", "t", at(1))}, "c": {owns(at(2))}}, "c, yield b"},
		"two of one name":            {facts{"a": {owns(at(0)), mapped}, "b": {owns(other)}}, "undecided, ask about a"},
		"two of one number":          {facts{"a": {owns(none)}, "b": {owns(none)}}, "undecided, ask about b"},
		"on a shard that is no pool": {facts{"a": {releasedTo("Z", "t", at(1))}}, "undecided, ask about a"},
		"and deleted further on":     {facts{"a": {releasedTo("Z", "t", at(1))}, "b": {buried(at(2))}}, "gone, forget a"},
		"and restored here":          {facts{"a": {releasedTo("Z", "t", at(1))}, "b": {owns(at(0))}}, "b"},
		"its source has lost all":    {facts{"b": {copyFrom("A", "t", at(1))}}, "undecided, ask about b"},

		"first release: staged":          {facts{"a": {owns(none)}, "b": {oldCopy}}, "a, raise a, discard b"},
		"first release: not upgraded":    {facts{"a": {owns(none), old}, "b": {oldCopy}}, "a, doubt b, ask about b"},
		"first release: released":        {facts{"a": {toB}, "b": {oldCopy}}, "b, confirm b"},
		"first release: renamed":         {facts{"a": {forwards(model.Forwarding{Pool: "c", Hosts: []string{"aaa://b"}})}, "b": {oldCopy}}, "b, confirm b"},
		"first release: restored":        {facts{"a": {toB}, "b": {copyFrom("Z", "", none)}}, "b, confirm b"},
		"first release: others' record":  {facts{"a": {owns(none)}, "b": {oldCopy}, "c": {toB}}, "a, raise a, discard b"},
		"first release: shadowed":        {facts{"a": {owns(none), toB}, "b": {oldCopy}}, "undecided, ask about b"},
		"first release: shadow deleted":  {facts{"a": {buried(none), toB}, "b": {oldCopy}}, "b, confirm b"},
		"first release: perhaps deleted": {facts{"b": {oldCopy}}, "undecided, doubt b, ask about b"},
		"first release: vouched for":     {facts{"b": {oldCopy, mapped}}, "b, confirm b"},
		"first release: deleted there":   {facts{"a": {toB}}, "gone, forget a"},
		"first release: pool is gone":    {facts{"a": {forwards(model.Forwarding{Pool: "z"})}}, "gone"},
		"first release: pool is lost":    {facts{"a": {forwards(model.Forwarding{Pool: "z"}), mapped}}, "undecided, ask about a"},
	} {
		var witnesses []Witness
		for _, pool := range []string{"a", "b", "c"} {
			w := Witness{Cluster: strings.ToUpper(pool), Pool: pool, Hosts: []string{"aaa://" + pool}}
			for _, state := range c.facts[pool] {
				state(&w)
			}
			witnesses = append(witnesses, w)
		}
		verdict := Judge(witnesses, slices.ContainsFunc(witnesses, func(w Witness) bool { return w.Mapped }))
		if got := describe(verdict, witnesses); got != c.want {
			t.Error(name, Want(got, c.want))
		}
	}
}

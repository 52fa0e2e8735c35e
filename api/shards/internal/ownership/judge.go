// Package ownership decides who owns a user, from what every shard says of it at one
// moment. It is pure. The table has no say, unless the shards know nothing that decides.
package ownership

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/diameter-slf/slf/sipapp/model"
)

// Witness is one shard, and its claim.
type Witness struct {
	model.Claim
	// Cluster is empty for a shard that has not been asked.
	Cluster    string
	Pool       string
	Hosts, API []string
	// Mapped means that the table has the user on this shard.
	Mapped bool
	// Old means a shard of the first release, which can only settle and delete copies.
	Old bool
}

// Nobody is the Owner of a user that has none, or whose owner only a person can choose.
const Nobody = -1

// Verdict is what follows from the claims. Shards are given by their place among the witnesses.
type Verdict struct {
	// Owner has the user, perhaps as a copy that the steps confirm.
	Owner int
	// Gone means that no shard has the user, or a copy that could be it.
	Gone bool
	// Steps are taken in order, each only if the one before has applied. The user is then judged again.
	Steps    []Step
	Problems []Problem
}

// Step is a ruling for one shard.
type Step struct {
	Shard int
	model.Ruling
}

// Problem is something amiss on one shard. Remedy is empty where only a person can decide.
type Problem struct {
	Shard        int
	Text, Remedy string
}

type trial struct {
	witnesses []Witness
	inTable   bool
	Verdict
}

// Judge takes each cluster once. inTable says whether the table has the user at all.
func Judge(witnesses []Witness, inTable bool) Verdict {
	t := &trial{witnesses: witnesses, inTable: inTable, Verdict: Verdict{Owner: Nobody}}
	var holders, copies []int
	for i, w := range witnesses {
		switch {
		case w.Owns(), w.HasCopy() && t.isReleased(w):
			holders = append(holders, i)
		case w.HasCopy():
			copies = append(copies, i)
		}
	}
	if len(holders) > 0 {
		t.chooseOwner(holders, copies)
	} else {
		t.withoutOwner(copies)
	}
	return t.Verdict
}

func (t *trial) step(shard int, action model.Action) *Step {
	w := t.witnesses[shard]
	t.Steps = append(t.Steps, Step{shard, model.Ruling{Name: w.Name, Version: w.Version, Action: action}})
	return &t.Steps[len(t.Steps)-1]
}

func (t *trial) problem(shard int, text, remedy string) {
	t.Problems = append(t.Problems, Problem{shard, text, remedy})
}

// leadsTo goes by what outlasts a pool's renaming, where the record has that.
func (t *trial) leadsTo(f *model.Forwarding, w Witness) bool {
	for _, matches := range []func(Witness) bool{
		func(w Witness) bool { return f.Cluster != "" && f.Cluster == w.Cluster },
		func(w Witness) bool {
			return slices.ContainsFunc(f.Hosts, func(host string) bool { return slices.Contains(w.Hosts, host) })
		},
		func(w Witness) bool { return f.Pool == w.Pool },
	} {
		if slices.ContainsFunc(t.witnesses, matches) {
			return matches(w)
		}
	}
	return false
}

func (t *trial) isReleased(staged Witness) bool {
	return slices.ContainsFunc(t.witnesses, func(source Witness) bool {
		switch {
		case source.Forwarding == nil || source.Cluster == staged.Cluster:
			return false
		case staged.Holding.Ticket != "":
			return source.Forwarding.Ticket == staged.Holding.Ticket
		default:
			return t.mayBeSource(source, staged) && t.leadsTo(source.Forwarding, staged)
		}
	})
}

// mayBeSource allows for a source that has been restored into a cluster with another id.
func (t *trial) mayBeSource(source, staged Witness) bool {
	from := staged.Holding.Arrival.Cluster
	return source.Cluster == from || !slices.ContainsFunc(t.witnesses, func(w Witness) bool { return w.Cluster == from })
}

func (t *trial) chooseOwner(holders, copies []int) {
	ownershipAt := func(shard int) model.Ownership { return t.witnesses[shard].Holding.Ownership }
	owner := slices.MaxFunc(holders, func(a, b int) int { return cmp.Compare(ownershipAt(a).Number, ownershipAt(b).Number) })
	latest, winner := ownershipAt(owner), t.witnesses[owner]
	earlier := slices.DeleteFunc(slices.Clone(holders), func(shard int) bool { return shard == owner })
	for _, shard := range earlier {
		if ownershipAt(shard).Lineage != latest.Lineage || ownershipAt(shard).Number == latest.Number {
			t.problem(shard, fmt.Sprintf("it is on %s as well; delete one of the two, with --api at its shard", winner.Pool), "")
		}
	}
	if len(t.Problems) > 0 {
		return
	}

	t.Owner = owner
	for _, shard := range earlier {
		t.problem(shard, fmt.Sprintf("it is an earlier state of the user that is on %s", winner.Pool), "forward it there")
	}
	for _, shard := range copies {
		if winner.Old { // a mover that is only slow could still release it
			t.problem(shard, fmt.Sprintf("it is the copy of an unfinished move; move the user there, or upgrade %s", winner.Pool), "")
		} else {
			t.problem(shard, "it is the copy of a move that was given up", "delete the copy")
		}
	}
	switch {
	case winner.HasCopy():
		t.step(owner, model.Confirm)
	case len(earlier) > 0:
		t.step(earlier[0], model.Yield).To = &model.Forwarding{
			Ownership: latest, Cluster: winner.Cluster, API: winner.API, Pool: winner.Pool, Hosts: winner.Hosts,
		}
	case winner.Old:
		t.doubt(copies)
	case len(copies) > 0:
		t.step(owner, model.Raise).Number = t.highestNumber(latest.Lineage)
		for _, shard := range copies {
			t.step(shard, model.Discard)
		}
	case t.isOvertaken(latest) && t.trailElsewhere() == Nobody:
		t.step(owner, model.Raise).Number = t.highestNumber(latest.Lineage)
	}
}

func (t *trial) doubt(copies []int) {
	for _, shard := range copies {
		if w := t.witnesses[shard]; !w.Old && w.Holding.Ticket == "" && !w.Holding.Doubted {
			t.step(shard, model.Doubt)
		}
	}
}

// highestNumber is that of any record of a lineage.
func (t *trial) highestNumber(lineage uint32) (highest uint64) {
	note := func(o model.Ownership) {
		if o.Lineage == lineage {
			highest = max(highest, o.Number)
		}
	}
	for _, w := range t.witnesses {
		if w.Holding != nil {
			note(w.Holding.Ownership)
		}
		if w.Forwarding != nil {
			note(w.Forwarding.Ownership)
		}
		if w.Deleted != nil {
			note(*w.Deleted)
		}
	}
	return highest
}

// isOvertaken is true after a restore of the owner: other shards remember later times.
func (t *trial) isOvertaken(owner model.Ownership) bool {
	return t.highestNumber(owner.Lineage) > owner.Number
}

// trailElsewhere returns the shard whose forwarding is the last word on the user, and
// leads to none of the witnesses.
func (t *trial) trailElsewhere() int {
	return slices.IndexFunc(t.witnesses, func(w Witness) bool {
		f := w.Forwarding
		switch {
		case f == nil || slices.ContainsFunc(t.witnesses, func(other Witness) bool { return t.leadsTo(f, other) }):
			return false
		case f.Cluster == "": // such a move may have been followed by a deletion that left no grave
			return t.inTable && !t.isBuried(f.Ownership)
		default:
			return f.Number == t.highestNumber(f.Lineage) && !t.isBuried(f.Ownership)
		}
	})
}

func (t *trial) isBuried(o model.Ownership) bool {
	return slices.ContainsFunc(t.witnesses, func(w Witness) bool {
		return w.Deleted != nil && w.Deleted.Lineage == o.Lineage && w.Deleted.Number >= o.Number
	})
}

// wasDeleted reports whether a copy's user has been.
func (t *trial) wasDeleted(staged Witness) bool {
	return slices.ContainsFunc(t.witnesses, func(w Witness) bool {
		return w.Deleted != nil && (w.Deleted.Lineage == staged.Holding.Lineage || w.Cluster == staged.Holding.Arrival.Cluster)
	})
}

func (t *trial) withoutOwner(copies []int) {
	if shard := t.trailElsewhere(); shard != Nobody {
		f := t.witnesses[shard].Forwarding
		t.problem(shard, fmt.Sprintf("it has moved to %s %v, which is no shard of this locator; add that with 'slf pool set'", f.Pool, f.Hosts), "")
		t.doubt(copies)
		return
	}
	var orphans []int
	for _, shard := range copies {
		if t.wasDeleted(t.witnesses[shard]) {
			t.problem(shard, "it is the copy of a user that has been deleted", "delete the copy")
			t.step(shard, model.Discard)
		} else {
			orphans = append(orphans, shard)
		}
	}
	if len(orphans) > 0 {
		t.adopt(orphans)
		return
	}
	t.Gone = true
	for shard, w := range t.witnesses {
		// With no grave and no pool to lead to, the record may be all that tells where the user is.
		if f := w.Forwarding; f != nil && !w.Old && !w.HasCopy() && t.isAccountedFor(f) {
			t.step(shard, model.Forget)
		}
	}
}

func (t *trial) isAccountedFor(f *model.Forwarding) bool {
	return f.Cluster != "" || t.isBuried(f.Ownership) || slices.ContainsFunc(t.witnesses, func(w Witness) bool { return t.leadsTo(f, w) })
}

// adopt is for copies of which no shard knows whether they were released, or their user deleted.
func (t *trial) adopt(orphans []int) {
	for _, shard := range orphans {
		if t.witnesses[shard].Mapped {
			t.Owner = shard
			t.step(shard, model.Confirm)
			return
		}
	}
	for _, shard := range orphans {
		w := t.witnesses[shard]
		t.problem(shard, fmt.Sprintf("only this copy is left, and no shard knows why; keep it with 'slf map set user:%s %s' and "+
			"another repair, or delete it with 'slf subscriber delete'", w.Name, w.Pool), "")
	}
	t.doubt(orphans)
}

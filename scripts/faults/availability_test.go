//go:build faults

package faults

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/diameter-slf/slf/raftstore"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

const slowSync = 250 * time.Millisecond

func inEachMode(t *testing.T, test func(t *testing.T, s *site)) {
	for _, mode := range slices.Sorted(maps.Keys(tables)) {
		t.Run(mode, func(t *testing.T) {
			s := newSite(t, mode)
			test(t, s)
			s.verify(s.all)
			s.replica.CLI("cluster", "verify").OK("all 4 nodes agree")
		})
	}
}

func (s *site) awaitBatches(taken *atomic.Int64, count int64) {
	s.t.Helper()
	Within(s.t, 4*Patience, "the flood's writes", func() error { return Want(min(taken.Load(), count), count) })
}

// writeThrough makes writes that no fault is to hold up for good.
func (s *site) writeThrough(nodes ...*harness.Node) {
	client := harness.Cluster(nodes).Client()
	for range 3 {
		s.write(client, 0, version{})
	}
}

func lastIndex(node *harness.Node) string {
	return regexp.MustCompile(`\nslf_raft_last_index \d+`).FindString(node.Metrics())
}

// awaitRest returns the log's last index, once the work that earlier writes have caused
// is over: a server marks its data's format soon after it gets its first user.
func (s *site) awaitRest(node *harness.Node) (last string) {
	const rest = 2 * time.Second
	since := s.now()
	Eventually(s.t, "the log to rest", func() error {
		index := lastIndex(node)
		if index != last {
			last, since = index, s.now()
		}
		return Want(s.now()-since > rest, true)
	})
	return last
}

// In these scenes no look-up may fail, but at the nodes that they excuse.
var scenes = []struct {
	name string
	play func(s *site, leader *harness.Node, followers harness.Cluster)
}{
	{"an idle cluster appends nothing", func(s *site, leader *harness.Node, _ harness.Cluster) {
		s.writing.Lock()
		defer s.writing.Unlock()
		before := s.awaitRest(leader)
		s.hold()
		Contains(s.t, before, "last_index")
		Equal(s.t, "the log", lastIndex(leader), before)
	}},
	{"the leader's disk hangs", func(s *site, leader *harness.Node, followers harness.Cluster) {
		s.excuse(leader)
		s.delayDisk(leader, forever)
		followers.Leader()
		s.writeThrough(followers...)
	}},
	{"every disk hangs", func(s *site, _ *harness.Node, _ harness.Cluster) {
		s.writing.Lock() // the first node to hang would miss writes that the others commit
		defer s.writing.Unlock()
		for _, node := range s.all {
			s.delayDisk(node, forever)
		}
	}},
	{"every disk is slow, and then the leader dies", func(s *site, leader *harness.Node, followers harness.Cluster) {
		for _, node := range s.all {
			s.delayDisk(node, slowSync)
		}
		s.hold()
		s.writeThrough(leader)
		s.excuse(leader)
		s.kill(leader)
		s.writeThrough(followers...)
	}},
	{"the leader dies while a follower's disk hangs", func(s *site, leader *harness.Node, followers harness.Cluster) {
		s.excuse(leader, followers[0])
		s.delayDisk(followers[0], forever)
		s.kill(leader)
	}},
	{"the replica's disk is slow", func(s *site, leader *harness.Node, followers harness.Cluster) {
		s.delayDisk(s.replica, 100*time.Millisecond)
		Eventually(s.t, "the status to name it", func() error {
			return Want(strings.Contains(followers[0].CLI("cluster", "status").OK(), "writes are waiting for "+s.replica.Host+"\n"), true)
		})
		health := followers[0].CLI("cluster", "health")
		health.Fails("not healthy")
		Contains(s.t, health.Stdout, "node "+s.replica.Host+" is slow")
		metric := regexp.MustCompile(`slf_write_delay_seconds.*member="` + s.replica.Host + `"\} (\S+)`).FindStringSubmatch(leader.Metrics())
		Equal(s.t, "the metric shows the delay", Must(strconv.ParseFloat(metric[1], 64)) >= 0.1, true)
	}},
	{"a flood of writes", func(s *site, _ *harness.Node, _ harness.Cluster) {
		s.awaitBatches(s.flood(s.all...), 300)
	}},
	{"the replica falls behind on a slow link", func(s *site, _ *harness.Node, _ harness.Cluster) {
		s.excuse(s.replica)
		s.replica.Stop()
		taken := s.flood(s.voters...)
		s.awaitBatches(taken, 200)
		s.slowLink(s.replica)
		s.start(s.replica)
		s.awaitBatches(taken, taken.Load()+20)
		s.repairs[0]() // the flood ends, and the link stays slow
		s.replica.Ready()
	}},
	{"the followers' disks fill", func(s *site, leader *harness.Node, followers harness.Cluster) {
		for _, node := range followers {
			s.fillDisk(node)
		}
		client := leader.Client()
		Eventually(s.t, "writes to be refused", func() error {
			return Want(errors.Is(s.table.batch(s.ctx, client, 0, int(s.now())), raftstore.ErrDiskFull), true)
		})
		Contains(s.t, leader.CLI("cluster", "health").Stdout, "no quorum", "disk of node "+followers[0].Host+" is full")
	}},
	{"the leader's disk fills during a flood", func(s *site, leader *harness.Node, followers harness.Cluster) {
		s.excuse(leader)
		taken := s.flood(followers...)
		s.fillDisk(leader)
		followers.Leader()
		s.awaitBatches(taken, taken.Load()+100)
	}},
	{"a voter is wiped", func(s *site, leader *harness.Node, _ harness.Cluster) {
		s.excuse(leader)
		s.wipe(leader)
	}},
}

func TestLookupsOutliveFaults(t *testing.T) {
	inEachMode(t, func(t *testing.T, s *site) {
		only := regexp.MustCompile(os.Getenv("TEST_SLF_SCENE"))
		for _, scene := range scenes {
			if !only.MatchString(scene.name) {
				continue
			}
			begun, leader := s.now(), s.voters.Leader()
			t.Log(begun.Round(time.Millisecond), scene.name)
			scene.play(s, leader, s.voters.Without(leader))
			if s.now()-begun < 3*lease {
				s.hold()
			}
			s.heal()
		}
		Eventually(t, "the cluster to be healthy", func() error { return s.replica.CLI("cluster", "health").Err })
	})
}

// A fault that silences its node may strike only one voter, so that a majority can talk.
var faults = []struct {
	name     string
	silences bool
	strike   func(*site, *harness.Node)
}{
	{"slow disk", false, func(s *site, node *harness.Node) { s.delayDisk(node, slowSync) }},
	{"very slow disk", false, func(s *site, node *harness.Node) { s.delayDisk(node, 4*slowSync) }},
	{"hung disk", false, func(s *site, node *harness.Node) { s.delayDisk(node, forever) }},
	{"full disk", false, (*site).fillDisk},
	{"slow link", false, (*site).slowLink},
	{"cut off", true, (*site).cutOff},
	{"frozen", true, (*site).freeze},
	{"killed", true, (*site).kill},
	{"wiped", true, (*site).wipe},
}

// TEST_SLF_SEED repeats a run's choices, and TEST_SLF_MIXES makes it longer.
func TestRandomMixesOfFaults(t *testing.T) {
	seed := Must(strconv.ParseUint(cmp.Or(os.Getenv("TEST_SLF_SEED"), fmt.Sprint(rand.Uint32())), 10, 64))
	mixes := Must(strconv.Atoi(cmp.Or(os.Getenv("TEST_SLF_MIXES"), "6")))
	t.Logf("TEST_SLF_SEED=%d", seed)
	random := rand.New(rand.NewPCG(seed, 0))
	inEachMode(t, func(_ *testing.T, s *site) {
		for range mixes {
			s.strikeAtRandom(random)
			s.hold()
			s.heal()
		}
	})
}

// strikeAtRandom gives one to three nodes a fault each, at moments within a few seconds.
func (s *site) strikeAtRandom(random *rand.Rand) {
	const mostStruck, longestGap = 3, 2 * time.Second
	leader := s.voters.Leader()
	nodes := append(harness.Cluster{leader}, s.all.Without(leader)...)
	roles := []string{"the leader", "a follower", "a follower", "the replica"}
	if random.IntN(3) == 0 {
		s.t.Log(s.now().Round(time.Millisecond), "flood")
		s.flood(s.all...)
	}
	voterSilenced := false
	for _, i := range random.Perm(len(nodes))[:1+random.IntN(mostStruck)] {
		fault, isVoter := faults[random.IntN(len(faults))], nodes[i] != s.replica
		for fault.silences && isVoter && voterSilenced {
			fault = faults[random.IntN(len(faults))]
		}
		voterSilenced = voterSilenced || fault.silences && isVoter
		time.Sleep(time.Duration(random.Int64N(int64(longestGap)))) // the gap is part of the mix
		s.t.Logf("%s %s (%s): %s", s.now().Round(time.Millisecond), nodes[i].Host, roles[i], fault.name)
		s.excuse(nodes[i])
		fault.strike(s, nodes[i])
	}
}

func TestAvailabilityCheckFailsWithoutAMajority(t *testing.T) {
	s := newSite(t, "locator")
	s.excuse(s.voters[:2]...)
	s.voters[0].Kill()
	s.voters[1].Kill()
	s.hold()
	failed := s.failedLookups()
	s.start(s.voters[0]) // for the writers to end
	s.start(s.voters[1])
	Equal(t, "failures at the third voter are found", slices.ContainsFunc(failed, func(l lookup) bool { return l.node == s.voters[2].Host }), true)
}

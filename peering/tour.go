package peering

import (
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/diameter-slf/slf/peering/internal/health"
	"github.com/diameter-slf/slf/peering/internal/overload"
	"github.com/diameter-slf/slf/peering/wire"
)

// ErrOverloaded is returned for a request that was held back for its hosts' overload reports.
var ErrOverloaded = errors.New("the servers have reported overload")

// OverloadFeatures returns the AVP by which a request says that its sender takes overload reports.
func OverloadFeatures() wire.AVP { return slices.Clone(overload.Supported) }

// Tour is the order in which one request tries its hosts: the order that they are given in, but
// the healthy before the recovering, the slow, the silent and those that are down.
type Tour struct {
	// Hosts are those that are left. Next takes them out.
	Hosts []*Host
	// Bound has the request's session, or is named by it. It keeps its place while it answers at all.
	Bound *Host
	// Affinity is a hash of the user. A recovering host gets its users back one by one.
	Affinity uint32

	// Request, if set, makes overload reports count (RFC 7683 §5.2.2).
	Request  wire.Message
	Priority wire.Priority
	// SenderAbates says that the request has been through a node that has the same reports.
	SenderAbates bool

	// Throttled is set once the request was held back from a host.
	Throttled    bool
	realmChecked bool
}

// rank orders hosts, the best first.
type rank uint8

const (
	rankSound rank = iota
	rankRecovering
	rankSlow
	rankSilent
	rankDown
)

// Next returns the next host to try, or nil.
func (t *Tour) Next(at time.Time) *Host {
	if len(t.Hosts) == 0 {
		return nil
	}
	now := t.Hosts[0].node.momentOf(at)
	if t.isRealmAbated(now) {
		t.Throttled, t.Hosts = true, t.Hosts[:0]
	}
	for len(t.Hosts) > 0 {
		i, r := t.best(now)
		h := t.Hosts[i]
		t.Hosts = slices.Delete(t.Hosts, i, i+1)
		switch {
		case t.Throttled && r >= rankSilent: // which is no place to divert to
		case t.isAbated(h, now):
			t.Throttled = true
		default:
			h.noteApplication(t.Request)
			return h
		}
	}
	return nil
}

func (t *Tour) best(now moment) (index int, lowest rank) {
	lowest = rankDown + 1
	for i := 0; i < len(t.Hosts) && lowest > rankSound; i++ {
		if r := t.rankOf(t.Hosts[i], now); r < lowest {
			index, lowest = i, r
		}
	}
	return index, lowest
}

func (t *Tour) rankOf(h *Host, now moment) rank {
	if h.Conn() == nil && h.isMissed() {
		return rankDown
	}
	verdict := h.health.Judge(now)
	if verdict.State >= health.Slow {
		h.startProbing()
	}
	switch {
	case verdict.State == health.Silent:
		return rankSilent
	case h == t.Bound:
		return rankSound
	case verdict.State == health.Slow:
		return rankSlow
	case float64(t.Affinity) >= verdict.Share*(1<<32):
		return rankRecovering
	default:
		return rankSound
	}
}

func (h *Host) noteApplication(request wire.Message) {
	if request != nil && h.application.Load() != uint32(request.Application()) {
		h.application.Store(uint32(request.Application()))
	}
}

// isAbated follows the reports of the host itself, and of one behind it that the request names.
func (t *Tour) isAbated(h *Host, now moment) bool {
	if t.Request == nil || !h.overload.IsActive(now) {
		return false
	}
	named := t.Request.Find(wire.DestinationHost).Data()
	reduction := func(name string) float64 {
		return h.overload.Reduction(overload.Subject{Kind: overload.HostReport, Application: t.Request.Application(), Name: name}, now)
	}
	var own, behind float64
	if !t.SenderAbates || !h.IsNamed(named) {
		own = reduction(h.Identity())
	}
	if !t.SenderAbates && len(named) > 0 {
		behind = reduction(string(named))
	}
	return h.overload.Abates(max(own, behind), t.Priority, rand.Float64())
}

// isRealmAbated takes a realm's report to speak for the hosts beside the one that it came from.
// The other pools of that realm have other users, and other load.
func (t *Tour) isRealmAbated(now moment) bool {
	if t.realmChecked || t.Request == nil || t.SenderAbates || t.Bound != nil {
		return false
	}
	t.realmChecked = true
	for _, h := range t.Hosts {
		if !h.overload.IsActive(now) {
			continue
		}
		realm := t.Request.Find(wire.DestinationRealm).Text()
		reduction := h.overload.Reduction(overload.Subject{Kind: overload.RealmReport, Application: t.Request.Application(), Name: realm}, now)
		if reduction > 0 {
			return h.overload.Abates(reduction, t.Priority, rand.Float64())
		}
	}
	return false
}

package peering

import (
	"log/slog"
	"slices"
	"time"

	"github.com/diameter-slf/slf/internal/pace"
	"github.com/diameter-slf/slf/peering/internal/health"
	"github.com/diameter-slf/slf/peering/wire"
)

// Suspect is for a host that another node finds unwell. It is probed, and unless it has
// answered here of late, it is passed over until it does.
func (h *Host) Suspect() {
	now := h.node.momentOf(time.Now())
	h.suspectedUntil.Store(int64(now + h.health.Silence))
	h.health.Suspect(now)
	h.startProbing()
}

// startProbing has the host probed until it needs that no more.
func (h *Host) startProbing() {
	if h.uri != (URI{}) && !h.isProbed.Load() && h.isProbed.CompareAndSwap(false, true) {
		go h.probe()
	}
}

func (h *Host) probe() {
	defer h.isProbed.Store(false)
	n, wasUnwell := h.node, false
	var lastLook moment
	for going := true; going; going = pace.Pause(n.stopping, h.health.Silence/2) {
		now, c := time.Now(), h.Conn()
		verdict := h.health.Judge(n.momentOf(now))
		isUnwell := verdict.State >= health.Slow
		if isUnwell != wasUnwell {
			n.log(slog.LevelWarn, "host "+string(conditions[verdict.State]), slog.String("host", h.uri.String()))
		}
		wasUnwell = isUnwell
		n.mu.RLock()
		always := h.isWatched && n.probesWatched
		n.mu.RUnlock()
		always = always || int64(n.momentOf(now)) < h.suspectedUntil.Load()
		if !always && (!isUnwell || c == nil) {
			return
		}
		hasTraffic := verdict.LastSent > lastLook // which tells as much as a probe
		lastLook = n.momentOf(now)
		if c != nil && !hasTraffic {
			_ = h.Send(c, h.newProbe(c), wire.HighestPriority, now, ignored{}) // a host with no room is unwell, and stays so
		}
	}
}

// newProbe returns a request that changes nothing, and that only the application can answer:
// where the user slf-probe is, or else the end of a session that never began.
func (h *Host) newProbe(c *Conn) wire.Message {
	const cxLocationInfo wire.Command = 302
	const logout uint32 = 1
	app, realm := h.applicationToProbe(c), c.peer.OriginRealm
	user, stateless := "sip:slf-probe@"+realm, wire.Uint32(wire.AuthSessionState, wire.NoStateMaintained)
	request := func(command wire.Command, avps ...wire.AVP) wire.Message {
		return h.node.NewRequest(app, command, h.node.NewSessionID(), append(avps, wire.Text(wire.DestinationRealm, realm))...)
	}
	switch app {
	case wire.AppSIP:
		return request(wire.LocationInfo, ApplicationAVP(app), stateless, wire.Text(wire.SIPAOR, user))
	case wire.AppCx:
		return request(cxLocationInfo, ApplicationAVP(app), stateless, wire.Text(wire.PublicIdentity, user))
	default:
		return request(wire.SessionTermination, wire.Uint32(wire.AuthApplicationID, app), wire.Uint32(wire.TerminationCause, logout))
	}
}

func (h *Host) applicationToProbe(c *Conn) wire.Application {
	if used := wire.Application(h.application.Load()); used != wire.AppBase {
		return used
	}
	offered := c.peer.Applications
	for _, app := range slices.Concat([]wire.Application{wire.AppCx, wire.AppSIP}, offered) {
		if app != wire.AppRelay && app != wire.AppBase && slices.Contains(offered, app) {
			return app
		}
	}
	return wire.AppSIP
}

// ignored awaits a request that was sent only to see whether it is answered.
type ignored struct{}

func (ignored) Answered(*Conn, wire.Message, time.Time) {}
func (ignored) Failed(error)                            {}

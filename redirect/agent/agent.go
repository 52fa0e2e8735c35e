// Package agent is the Diameter side of a locator: it finds the pool that a
// request belongs to, and answers with a redirect (RFC 4740 §6.8) or, for peers
// that cannot follow one, forwards the request there.
package agent

import (
	"bytes"
	"context"
	"strings"
	"time"

	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/redirect/internal/subject"
)

// Defaults of Config.
const (
	DefaultCacheTime   = 300 * time.Second
	DefaultMaxSessions = 1_000_000
)

// Lease says whether the node's table may be read. A raftstore.Store is one.
type Lease interface {
	Freshness(received time.Time) raftstore.Freshness
}

// Config describes an agent.
type Config struct {
	Table *locator.Machine
	Lease Lease
	// Usage and CacheTime go into the redirects that come from the table.
	Usage     wire.Usage
	CacheTime time.Duration
	// BareHost are the peers that get Redirect-Host as a name, not a URI.
	BareHost peering.PeerSet

	// Proxy are the peers whose requests are forwarded instead of redirected.
	Proxy peering.PeerSet
	// HideTopology shows those peers this node in place of the servers.
	HideTopology bool
	// MaxSessions bounds the stateful sessions whose server is remembered.
	MaxSessions int
}

// Agent is a peering.InlineHandler.
type Agent struct {
	config       Config
	cacheSeconds uint32
	proxy        *proxy
}

// New returns an agent.
func New(config Config) *Agent {
	return &Agent{config: config, cacheSeconds: uint32(config.CacheTime / time.Second), proxy: newProxy(config)}
}

// Applications are what an agent's node advertises. Some peers route by the
// relay id, and others only by concrete ones.
func Applications() []wire.Application {
	apps := []wire.Application{wire.AppRelay}
	for _, app := range subject.Applications {
		apps = append(apps, app.ID)
	}
	return apps
}

// AppendAnswers answers all but the requests that are to be forwarded. A
// redirect allocates nothing.
func (a *Agent) AppendAnswers(dst []byte, requests []peering.Request) []byte {
	r := a.decide(requests)
	defer r.release()
	for i := range requests {
		if d := &r.decisions[i]; d.forward == nowhere {
			dst = r.appendAnswer(dst, &requests[i], d)
		}
	}
	return dst
}

// ServeDiameter forwards a request.
func (a *Agent) ServeDiameter(ctx context.Context, request *peering.Request) wire.Message {
	r := a.decide([]peering.Request{*request})
	d := r.decisions[0]
	if d.forward == nowhere { // the table has changed this very moment
		defer r.release()
		return r.appendAnswer(nil, request, &d)
	}
	r.release()
	return a.proxy.forward(ctx, request, &d)
}

func (r *round) appendAnswer(dst []byte, request *peering.Request, d *decision) []byte {
	switch {
	case d.pool != nil:
		return r.appendRedirect(dst, request, d)
	case d.result == wire.UserUnknown && request.Message.Application().Vendor() == wire.Vendor3GPP:
		return request.AppendAnswer(dst, 0, userUnknown3GPP)
	case d.result == wire.MissingAVP:
		return request.AppendRefusal(dst, missingIdentity(d.App))
	}
	dst = request.BeginAnswer(dst, d.result)
	if d.reason != "" {
		dst = wire.AppendText(dst, wire.ErrorMessage, d.reason)
	}
	return request.EndAnswer(dst)
}

func (r *round) appendRedirect(dst []byte, request *peering.Request, d *decision) []byte {
	dst = request.BeginAnswer(dst, wire.RedirectIndication)
	for _, host := range d.pool.Hosts {
		if r.bareHost { // a pool's URIs always spell out their port
			host = host[strings.Index(host, "//")+2 : strings.LastIndexByte(host, ':')]
		}
		dst = wire.AppendText(dst, wire.RedirectHost, host)
	}
	dst = wire.AppendUint32(dst, wire.RedirectHostUsage, d.usage)
	if d.usage != wire.DontCache {
		dst = wire.AppendUint32(dst, wire.RedirectMaxCacheTime, r.cacheSeconds)
	}
	if d.UserName != nil {
		dst = wire.AppendText(dst, wire.UserName, d.UserName.Data())
	}
	return request.EndAnswer(dst)
}

var userUnknown3GPP = wire.Group(wire.ExperimentalResult,
	wire.Uint32(wire.VendorID, wire.Vendor3GPP), wire.Uint32(wire.ExperimentalResultCode, uint32(5001)))

func missingIdentity(app *subject.Application) *wire.Fault {
	fault := wire.Missing(app.Sources[0].Code)
	fault.Reason = "the request carries no identity to locate"
	return fault
}

func equalFold(a []byte, b string) bool {
	return string(a) == b || len(a) == len(b) && bytes.EqualFold(a, []byte(b))
}

// Package trace shows the messages about chosen identities as they pass a node.
// While nobody watches, the node has no tap, and tracing costs it nothing.
package trace

import (
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
)

const (
	maxWatchers = 8
	// A watcher that is this far behind misses exchanges, and is told how many.
	queueLen = 256
)

// Exchange is a request with its answer. Secrets in them are blanked.
type Exchange struct {
	At              time.Time
	Peer            string
	Request, Answer wire.Message
	Missed          uint64
}

// Tracer owns a node's tap.
type Tracer struct {
	node     *peering.Node
	mu       sync.Mutex
	watchers []*watcher
}

type watcher struct {
	identities []string
	exchanges  chan Exchange
	missed     atomic.Uint64
}

// New returns a tracer that nobody watches yet.
func New(node *peering.Node) *Tracer { return &Tracer{node: node} }

// Watch sends the exchanges whose request names one of the canonical identities, until stop is called.
func (t *Tracer) Watch(identities []string) (exchanges <-chan Exchange, stop func(), err error) {
	w := &watcher{identities: identities, exchanges: make(chan Exchange, queueLen)}
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.watchers) == maxWatchers {
		return nil, nil, errors.New("this node has its limit of 8 traces")
	}
	t.install(append(slices.Clip(t.watchers), w))
	return w.exchanges, func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.install(slices.DeleteFunc(slices.Clone(t.watchers), func(other *watcher) bool { return other == w }))
	}, nil
}

func (t *Tracer) install(watchers []*watcher) {
	if t.watchers = watchers; len(watchers) == 0 {
		t.node.SetTap(nil)
		return
	}
	t.node.SetTap(func(conn *peering.Conn, request, answer wire.Message) {
		for _, w := range watchers {
			if w.isNamedIn(request.AVPs(), peering.DefaultLimits().Nesting) {
				w.offer(Exchange{At: time.Now(), Peer: conn.Peer().OriginHost, Request: blanked(request), Answer: blanked(answer)})
			}
		}
	})
}

func (w *watcher) offer(e Exchange) {
	e.Missed = w.missed.Swap(0)
	select {
	case w.exchanges <- e:
	default:
		w.missed.Add(e.Missed + 1)
	}
}

func (w *watcher) isNamedIn(avps wire.AVPs, depth int) bool {
	for avp := range avps.All() {
		subject := identity.Subject{Data: avp.Data()}
		switch code := avp.Code(); code {
		case wire.SIPAOR, wire.PublicIdentity, wire.CallingPartyAddress, wire.CalledPartyAddress:
		case wire.UserName:
			subject.Form = identity.AsIMSI // which is tried as a name too
		case wire.MSISDN:
			subject.Form = identity.AsMSISDN
		default:
			if code.Grouped() && depth > 0 && w.isNamedIn(avp.Members(), depth-1) {
				return true
			}
			continue
		}
		var scratch [128]byte
		first, second, err := subject.Forms(scratch[:])
		if err == nil && slices.ContainsFunc(w.identities, func(id string) bool { return id == string(first) || id == string(second) }) {
			return true
		}
	}
	return false
}

// secrets would let a reader log in as the user, or guess the password at leisure.
var secrets = []wire.Code{
	2, // User-Password
	wire.DigestHA1, wire.DigestResponse, wire.DigestResponseAuth, wire.CxAuthorization,
	wire.VendorCode(wire.Vendor3GPP, 1413), // Authentication-Info of S6a
}

// harmless is all of an authentication item of Cx that is shown. Vendors add members of their own.
var harmless = []wire.Code{wire.CxAuthenticationScheme, wire.CxItemNumber, wire.DigestRealm, wire.DigestAlgorithm, wire.DigestQop}

func blanked(m wire.Message) wire.Message {
	m = slices.Clone(m)
	blank(m.AVPs(), peering.DefaultLimits().Nesting, false)
	return m
}

func blank(avps wire.AVPs, depth int, inAuthItem bool) {
	for avp := range avps.All() {
		code := avp.Code()
		holdsOthers := code.Grouped() || code == wire.FailedAVP
		switch {
		case holdsOthers && depth > 0:
			blank(avp.Members(), depth-1, inAuthItem || code == wire.CxAuthDataItem)
		case holdsOthers, slices.Contains(secrets, code), inAuthItem && !slices.Contains(harmless, code):
			for i := range avp.Data() {
				avp.Data()[i] = '*'
			}
		}
	}
}

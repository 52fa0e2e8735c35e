// Package follow delivers a request and follows the redirects that it gets, for
// the client and for the agent's proxy mode.
package follow

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
)

const (
	// MaxRedirects is how many redirects one request follows.
	MaxRedirects = 4
	maxHosts     = 16
)

// The reasons for which a redirect is not followed.
var (
	ErrLoop      = errors.New("the redirects lead in a circle")
	ErrDowngrade = errors.New("the redirect leads from TLS to plain text")
	ErrNoHost    = errors.New("the redirect names no usable host")
)

// Redirect is a 3006 answer that will be followed.
type Redirect struct {
	From     peering.URI
	Hosts    []peering.URI
	Usage    wire.Usage
	Lifetime time.Duration
}

// Request is a delivery, and what to do on the way.
type Request struct {
	peering.Delivery
	AllowDowngrade bool
	// OnRedirect, if set, is told of each redirect, and returns those of its hosts that are to be tried.
	OnRedirect func(Redirect) []peering.URI
}

// Run returns the last hop that had an answer, also beside an error.
func Run(ctx context.Context, node *peering.Node, request Request) (last peering.Hop, err error) {
	trail, delivery := Trail{AllowDowngrade: request.AllowDowngrade}, request.Delivery
	for {
		hop, err := node.Deliver(ctx, delivery)
		if err != nil {
			return last, err
		}
		last = hop
		if !IsRedirect(hop.Answer) {
			return last, nil
		}
		redirect, err := trail.Follow(hop)
		if err != nil {
			return last, err
		}
		delivery.Targets = redirect.Hosts
		if request.OnRedirect != nil {
			delivery.Targets = request.OnRedirect(redirect)
		}
	}
}

// IsRedirect reports whether an answer is one.
func IsRedirect(answer wire.Message) bool {
	return answer.Flags()&wire.FlagError != 0 && answer.Result() == wire.RedirectIndication
}

// Trail is the peers that have redirected one request.
type Trail struct {
	AllowDowngrade bool
	redirectors    []redirector
}

type redirector struct {
	uri  peering.URI
	name string
}

// Follow reads a hop's redirect, or says why it is not to be followed.
func (t *Trail) Follow(hop peering.Hop) (Redirect, error) {
	t.redirectors = append(t.redirectors, redirector{hop.Target, hop.Conn.Peer().OriginHost})
	if len(t.redirectors) > MaxRedirects {
		return Redirect{}, fmt.Errorf("%w, or further than %d steps", ErrLoop, MaxRedirects)
	}
	usage, _ := hop.Answer.Find(wire.RedirectHostUsage).Uint32()
	seconds, _ := hop.Answer.Find(wire.RedirectMaxCacheTime).Uint32()
	redirect, cause := Redirect{From: hop.Target, Usage: wire.Usage(usage), Lifetime: time.Duration(seconds) * time.Second}, ErrNoHost
	for avp := range hop.Answer.AVPs().Each(wire.RedirectHost) {
		switch uri, err := peering.ParsePeer(avp.Text()); {
		case err != nil:
			cause = fmt.Errorf("%w: %.300w", ErrNoHost, err)
		case t.has(uri):
			cause = fmt.Errorf("%w: %s has already redirected this request", ErrLoop, uri)
		case hop.Conn.Transport() == peering.TLS && uri.Transport != peering.TLS && !t.AllowDowngrade:
			cause = fmt.Errorf("%w: %s", ErrDowngrade, uri)
		case len(redirect.Hosts) < maxHosts:
			redirect.Hosts = append(redirect.Hosts, uri)
		}
	}
	if len(redirect.Hosts) == 0 {
		return redirect, cause
	}
	return redirect, nil
}

func (t *Trail) has(uri peering.URI) bool {
	return slices.ContainsFunc(t.redirectors, func(r redirector) bool { return r.uri == uri || strings.EqualFold(r.name, uri.Host) })
}

// AppendReaddressed appends a request whose Destination-Host is host, or which has none if host is
// empty. The caller seals it.
func AppendReaddressed[T string | []byte](dst []byte, request wire.Message, host T) []byte {
	if request.Find(wire.DestinationHost) == nil {
		dst = append(dst, request...)
	} else {
		dst = append(dst, request[:wire.HeaderLen]...)
		for avp := range request.AVPs().All() {
			if avp.Code() != wire.DestinationHost {
				dst = wire.AppendAVP(dst, avp)
			}
		}
	}
	if len(host) > 0 {
		dst = wire.AppendText(dst, wire.DestinationHost, host)
	}
	return dst
}

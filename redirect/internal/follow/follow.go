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
	// OnRedirect, if set, is told of each redirect before it is followed.
	OnRedirect func(Redirect)
}

// Run returns the last hop that had an answer, also beside an error.
func Run(ctx context.Context, node *peering.Node, request Request) (last peering.Hop, err error) {
	var redirectors []peering.Hop
	delivery := request.Delivery
	for {
		hop, err := node.Deliver(ctx, delivery)
		if err != nil {
			return last, err
		}
		if last = hop; hop.Answer.Flags()&wire.FlagError == 0 || hop.Answer.Result() != wire.RedirectIndication {
			return last, nil
		}
		if redirectors = append(redirectors, hop); len(redirectors) > MaxRedirects {
			return last, fmt.Errorf("%w, or further than %d steps", ErrLoop, MaxRedirects)
		}
		redirect, err := parse(hop, redirectors, request.AllowDowngrade)
		if err != nil {
			return last, err
		}
		if request.OnRedirect != nil {
			request.OnRedirect(redirect)
		}
		delivery.Targets = redirect.Hosts
	}
}

func parse(hop peering.Hop, redirectors []peering.Hop, allowDowngrade bool) (Redirect, error) {
	usage, _ := hop.Answer.Find(wire.RedirectHostUsage).Uint32()
	seconds, _ := hop.Answer.Find(wire.RedirectMaxCacheTime).Uint32()
	redirect, cause := Redirect{From: hop.Target, Usage: wire.Usage(usage), Lifetime: time.Duration(seconds) * time.Second}, ErrNoHost
	for avp := range hop.Answer.AVPs().Each(wire.RedirectHost) {
		switch uri, err := peering.ParsePeer(avp.Text()); {
		case err != nil:
			cause = fmt.Errorf("%w: %.300w", ErrNoHost, err)
		case slices.ContainsFunc(redirectors, func(h peering.Hop) bool {
			return h.Target == uri || strings.EqualFold(h.Conn.Peer().OriginHost, uri.Host)
		}):
			cause = fmt.Errorf("%w: %s has already redirected this request", ErrLoop, uri)
		case hop.Conn.Transport() == peering.TLS && uri.Transport != peering.TLS && !allowDowngrade:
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

// Readdress returns a copy of a request with room for more, whose
// Destination-Host is host, or which has none if host is empty.
func Readdress(request wire.Message, host string, room int) []byte {
	out := append(make([]byte, 0, len(request)+len(host)+room+wire.HeaderLen), request[:wire.HeaderLen]...)
	for avp := range request.AVPs().All() {
		if avp.Code() != wire.DestinationHost {
			out = wire.AppendAVP(out, avp)
		}
	}
	if host != "" {
		out = wire.AppendText(out, wire.DestinationHost, host)
	}
	return out
}

package agent

import (
	"context"
	"errors"
	"slices"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
)

const (
	// maxClients bounds the hosts for which the way back is remembered.
	maxClients = 100_000
	// Other nodes get so long to say whether they have a client.
	inquiryPatience = time.Second
)

// clients has, for each Origin-Host that was forwarded for, the peer that its requests came through.
type clients struct {
	via *lru.Cache[fingerprint, string]
}

func newClients() *clients {
	via, _ := lru.New[fingerprint, string](maxClients) // it fails only for a size below one
	return &clients{via}
}

func hostFingerprint(host []byte) fingerprint {
	var buffer [255]byte
	return fingerprintOf(toLower(append(buffer[:0], host...)))
}

func (r *round) noteWayBack(request wire.Message) {
	origin := request.Find(wire.OriginHost).Data()
	if string(origin) != string(r.lastOrigin) {
		r.lastOrigin = origin
		r.clients.via.Add(hostFingerprint(origin), r.conn.Peer().OriginHost)
	}
}

// push is a server's request on its way to a client, through this node or another.
type push struct {
	Request wire.Message `json:"request"`
	// From is the peer that it came from.
	From string `json:"from"`
	Hide bool   `json:"hide,omitempty"`
	// Inquiry only asks whether the node has the client.
	Inquiry bool `json:"inquiry,omitempty"`
}

var errNoClient = errors.New("the client is not connected here")

// clientFor returns the connection that leads to a push's client, or nil. Only a peer whose own
// requests are forwarded counts as a client.
func (a *Agent) clientFor(node *peering.Node, p push) *peering.Conn {
	name := p.Request.Find(wire.DestinationHost).Data()
	var candidates []string
	if len(name) == 0 || a.isOwnName(node, name) {
		known, _ := a.sessions.get(p.Request.Find(wire.SessionID).Data())
		candidates = append(candidates, known.via)
	} else {
		via, known := a.clients.via.Get(hostFingerprint(name))
		direct := node.Peer(string(name))
		if direct != nil && (known || a.peers.Load().Proxy.Contains(direct)) {
			candidates = append(candidates, string(name))
		}
		candidates = append(candidates, via)
	}
	for _, candidate := range candidates {
		conn := node.Peer(candidate)
		leadsBack := equalFold([]byte(candidate), p.From) || hasBeenAt(p.Request, candidate) // RFC 6733 §6.1.7
		if conn != nil && conn.InService() && !leadsBack {
			return conn
		}
	}
	return nil
}

// deliver sends a push to a client of this node.
func (a *Agent) deliver(ctx context.Context, node *peering.Node, p push) (wire.Message, error) {
	client := a.clientFor(node, p)
	if client == nil {
		return nil, errNoClient
	}
	if p.Inquiry {
		return nil, nil
	}
	if !p.Hide {
		return node.Ask(ctx, client, wire.Seal(wire.AppendText(slices.Clone(p.Request), wire.RouteRecord, p.From)))
	}
	answer, err := node.Ask(ctx, client, hideRequest(p.Request, node))
	if err != nil {
		return nil, err
	}
	return revealAnswer(answer, p.Request), nil
}

// siblingWith asks all other nodes at once, and returns the first that has the client, or "". So one
// that is slow holds up no delivery, and a client that is connected to several gets the request once.
func (a *Agent) siblingWith(ctx context.Context, p push) string {
	if a.config.Cluster == nil {
		return ""
	}
	ctx, cancel := context.WithTimeout(ctx, inquiryPatience)
	defer cancel()
	others := a.config.Cluster.Others()
	replies := make(chan string, len(others))
	p.Inquiry = true
	for _, member := range others {
		go func() {
			if _, err := a.callSibling(ctx, member.ID, call{Push: &p}); err != nil {
				member.ID = ""
			}
			replies <- member.ID
		}()
	}
	for range others {
		if id := <-replies; id != "" {
			return id
		}
	}
	return ""
}

func (f *forwarding) toClient() {
	a := f.agent
	p := push{Request: slices.Clone(f.request.Message), From: f.request.Conn.Peer().OriginHost, Hide: f.hides}
	answer, err := a.deliver(context.Background(), f.node, p)
	if errors.Is(err, errNoClient) {
		hadRoom := a.wait(inquiryPatience+f.node.Limits().Answer, func(ctx context.Context) {
			if sibling := a.siblingWith(ctx, p); sibling != "" {
				answer, err = a.callSibling(ctx, sibling, call{Push: &p})
			}
		})
		if !hadRoom {
			err = peering.ErrTooManyPending
		}
	}
	switch {
	case errors.Is(err, errNoClient):
		f.routeAgain()
	case errors.Is(err, peering.ErrTooManyPending):
		f.refuse(wire.TooBusy, "too many requests for clients are in flight")
	case err != nil || len(answer) < wire.HeaderLen:
		f.refuse(wire.UnableToDeliver, "the Destination-Host does not answer")
	default:
		f.complete(answer, answer.Result(), time.Now())
	}
}

// routeAgain is for a server's request whose client no node has.
func (f *forwarding) routeAgain() {
	requests := []peering.Request{f.request.Request}
	requests[0].Received = time.Now()
	r := f.agent.decide(requests, true)
	defer r.release()
	d := &r.decisions[0]
	if d.way.forwards() {
		f.adopt(r, d, &requests[0])
		f.start(time.Now())
		return
	}
	f.out = r.appendAnswer(f.out[:0], &requests[0], d)
	f.complete(f.out, wire.Message(f.out).Result(), time.Now())
}

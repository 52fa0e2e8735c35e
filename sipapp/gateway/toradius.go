package gateway

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/time/rate"
	"layeh.com/radius"
	"layeh.com/radius/rfc2865"

	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/dictionary"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/sipapp/message"
)

const (
	retransmitAfter, radiusTime = time.Second, 4 * time.Second
	maxStates                   = 100_000
)

// ToRADIUS is a peering.Handler that answers MARs from a RADIUS server (RFC 4740 §12.2).
type ToRADIUS struct {
	server, realm string
	secret        atomic.Pointer[[]byte]
	tally
	log      *slog.Logger
	complain rate.Sometimes
	slots    chan struct{}
	// states has the State of each challenge by its nonce, which must go back with the response.
	states *lru.Cache[string, radius.Attribute]
}

// NewToRADIUS takes the RADIUS server's host:port, and the Digest realm that it serves.
func NewToRADIUS(server string, secret []byte, realm string, log *slog.Logger) *ToRADIUS {
	states, _ := lru.New[string, radius.Attribute](maxStates) // it fails only for a size below one
	g := &ToRADIUS{
		server: server, realm: realm, log: log,
		complain: rate.Sometimes{Interval: time.Second}, slots: make(chan struct{}, maxInFlight), states: states,
	}
	g.SetSecret(secret)
	return g
}

// SetSecret replaces the one that is shared with the RADIUS server.
func (g *ToRADIUS) SetSecret(secret []byte) { g.secret.Store(&secret) }

// ServeDiameter answers a MAR. RADIUS has nothing for the other commands (§12.3).
func (g *ToRADIUS) ServeDiameter(ctx context.Context, r *peering.Request) wire.Message {
	if r.Message.Command() != wire.MultimediaAuth {
		return nil
	}
	r.AnswerStatelessly()
	if fault := dictionary.CheckRequest(r.Message); fault != nil {
		return r.Refuse(fault)
	}
	var mar message.MAR
	if message.Decode(r.Message.AVPs(), &mar); mar.Item != nil && mar.Item.Scheme != message.Digest {
		return r.Answer(wire.AuthSchemeNotSupported)
	}
	request, authenticates, err := g.translate(mar, r.Conn.Node().OriginHost())
	if err != nil {
		return r.Refuse(wire.NewFault(wire.UnableToComply, err.Error()))
	}
	reply, err := g.exchange(ctx, request)
	if err != nil {
		g.count(unanswered)
		g.complain.Do(func() { g.log.Warn("no answer from the RADIUS server", "server", g.server, "cause", err.Error()) })
		return r.Refuse(wire.NewFault(wire.UnableToDeliver, "the RADIUS server does not answer"))
	}
	g.countReply(reply.Code)
	maa := message.MAA{Answer: message.Answer{Result: wire.IdentitiesDontMatch}, UserName: mar.UserName, AOR: mar.AOR}
	switch {
	case reply.Code == radius.CodeAccessChallenge:
		maa.Result, maa.Item = wire.MultiRoundAuth, &message.AuthItem{Challenge: &message.Challenge{}}
		if readDigest(reply, maa.Challenge()); reply.Get(rfc2865.State_Type) != nil {
			g.states.Add(maa.Challenge().Nonce, reply.Get(rfc2865.State_Type))
		}
	case reply.Code == radius.CodeAccessAccept && authenticates:
		maa.Result, maa.Item = wire.Success, &message.AuthItem{Info: &message.AuthenticationInfo{}}
		readDigest(reply, maa.Item.Info)
	}
	return r.Answer(maa.Result, message.Encode(&maa)...)
}

func (g *ToRADIUS) translate(mar message.MAR, nas string) (request *radius.Packet, authenticates bool, err error) {
	request = radius.New(radius.CodeAccessRequest, *g.secret.Load())
	credentials := &message.Credentials{Method: mar.Method, URI: mar.AOR} // which asks for a nonce
	if authenticates = mar.Item != nil && mar.Item.Credentials != nil && mar.Item.Credentials.Realm == g.realm; authenticates {
		credentials = mar.Item.Credentials
		if state, known := g.states.Get(credentials.Nonce); known {
			request.Add(rfc2865.State_Type, state)
		}
	}
	own := mar.AOR // RADIUS's SIP-AOR is the user's own, and never the callee (RFC 5090 §3.20)
	if mar.Method != register {
		own = cmp.Or(mar.Call, &message.Call{}).From
	}
	return request, authenticates, errors.Join(
		add(request, wire.UserName, cmp.Or(mar.UserName, credentials.Username)), rfc2865.NASIdentifier_AddString(request, nas),
		add(request, wire.SIPAOR, own), writeDigest(request, credentials), sign(request))
}

func (g *ToRADIUS) exchange(ctx context.Context, request *radius.Packet) (*radius.Packet, error) {
	select {
	case g.slots <- struct{}{}: // each takes a socket
		defer func() { <-g.slots }()
	default:
		return nil, errors.New("too many requests are in flight")
	}
	ctx, cancel := context.WithTimeout(ctx, radiusTime)
	defer cancel()
	reply, err := (&radius.Client{Retry: retransmitAfter, MaxPacketErrors: 10}).Exchange(ctx, request, g.server)
	if err == nil && !isSigned(*reply, request.Authenticator) {
		return nil, errors.New("its reply has no valid Message-Authenticator")
	}
	return reply, err
}

package gateway

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/time/rate"
	"layeh.com/radius"
	"layeh.com/radius/rfc2865"
	"layeh.com/radius/rfc2869"

	"github.com/diameter-slf/slf/sipapp/message"
)

const (
	maxInFlight = 1024
	// A retransmission gets the same reply while that is among so many, and no older than this.
	maxReplies, replyLifetime = 100_000, 30 * time.Second
	diameterTime              = 10 * time.Second
)

// Authenticator is what *sipclient.Client does.
type Authenticator interface {
	Authenticate(context.Context, message.MAR) (message.MAA, error)
}

// FromRADIUS serves RADIUS clients from a Diameter server (RFC 4740 §12.1).
type FromRADIUS struct {
	Clients  []Client
	Diameter Authenticator
	// Realm completes the AOR of a REGISTER that comes with only a user's name.
	Realm string
	Log   *slog.Logger

	complain rate.Sometimes
	replaced atomic.Pointer[[]Client]
	tally
}

// SetClients replaces Clients while the gateway serves.
func (g *FromRADIUS) SetClients(clients []Client) { g.replaced.Store(&clients) }

// requestKey tells a retransmission from a new request (RFC 5080 §2.2.2).
type requestKey struct {
	from          netip.AddrPort
	identifier    byte
	authenticator [16]byte
}

type cachedReply struct {
	packet []byte // nil while the answer is awaited
	since  time.Time
}

// Serve answers until ctx ends, and then closes the socket.
func (g *FromRADIUS) Serve(ctx context.Context, socket *net.UDPConn) error {
	g.complain.Interval = time.Second
	replies, _ := lru.New[requestKey, cachedReply](maxReplies) // it fails only for a size below one
	var working sync.WaitGroup
	defer func() {
		working.Wait()
		_ = socket.Close() // every reply has been sent
	}()
	defer context.AfterFunc(ctx, func() { _ = socket.SetReadDeadline(time.Now()) })()
	slots := make(chan struct{}, maxInFlight)
	for buffer := make([]byte, radius.MaxPacketLength); ; {
		n, from, err := socket.ReadFromUDPAddrPort(buffer)
		if ctx.Err() != nil {
			return nil
		} else if err != nil {
			return err
		}
		request, client, err := g.accept(buffer[:n], from)
		if err != nil {
			g.count(dropped)
			g.warn("dropped a RADIUS packet", from, err)
			continue
		}
		key := requestKey{from, request.Identifier, request.Authenticator}
		if earlier, seen := replies.Peek(key); seen && time.Since(earlier.since) < replyLifetime {
			if earlier.packet != nil {
				_, _ = socket.WriteToUDPAddrPort(earlier.packet, from) // the client retransmits
			}
			continue
		} else if len(slots) == maxInFlight {
			g.count(unanswered)
			g.warn("dropped a RADIUS packet", from, errors.New("too many are in flight"))
			continue
		}
		slots <- struct{}{}
		replies.Add(key, cachedReply{since: time.Now()})
		working.Go(func() {
			defer func() { <-slots }()
			packet, err := g.answer(context.WithoutCancel(ctx), request, client)
			if err != nil { // silence makes the client try again, or elsewhere; a reject would fail the call
				replies.Remove(key)
				g.count(unanswered)
				g.warn("no answer for a RADIUS request", from, err)
				return
			}
			replies.Add(key, cachedReply{packet, time.Now()})
			g.countReply(radius.Code(packet[0]))
			_, _ = socket.WriteToUDPAddrPort(packet, from) // the client retransmits
		})
	}
}

func (g *FromRADIUS) warn(what string, from netip.AddrPort, cause error) {
	g.complain.Do(func() { g.Log.Warn(what, "from", from.String(), "cause", cause.Error()) })
}

func (g *FromRADIUS) accept(packet []byte, from netip.AddrPort) (*radius.Packet, *Client, error) {
	client := clientAt(*cmp.Or(g.replaced.Load(), &g.Clients), from.Addr())
	if client == nil {
		return nil, nil, errors.New("the address is no client's")
	}
	request, err := radius.Parse(packet, client.Secret)
	switch {
	case err != nil:
		return nil, nil, err
	case request.Code != radius.CodeAccessRequest:
		return nil, nil, errors.New("it is no Access-Request")
	case isLegacy(request) && !client.Legacy:
		return nil, nil, errors.New("it has Digest-Attributes, and its client is not marked as legacy")
	case isLegacy(request) && request.Get(rfc2869.MessageAuthenticator_Type) == nil:
		return request, client, nil
	case !isSigned(*request, request.Authenticator):
		return nil, nil, errors.New("its Message-Authenticator is missing, or made with another secret")
	default:
		return request, client, nil
	}
}

func (g *FromRADIUS) answer(ctx context.Context, request *radius.Packet, client *Client) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, diameterTime)
	defer cancel()
	reply := request.Response(radius.CodeAccessReject)
	if err := g.decide(ctx, request, client, reply); err != nil {
		return nil, err
	}
	for _, state := range all(request, rfc2865.ProxyState_Type) { // RFC 2865 §5.33
		reply.Add(rfc2865.ProxyState_Type, radius.Attribute(state))
	}
	if err := sign(reply); err != nil {
		return nil, err
	}
	return reply.Encode()
}

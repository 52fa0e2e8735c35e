package peering

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/diameter-slf/slf/peering/internal/framer"
	"github.com/diameter-slf/slf/peering/wire"
)

// respond takes an accepted connection through its capabilities exchange.
func (c *Conn) respond() error {
	cer, err := c.readCapabilities(wire.FlagRequest)
	if err != nil {
		return err
	}
	request := Request{Conn: c}
	fault := request.scan(cer)
	if fault == nil {
		fault = c.learnPeer(cer)
	}
	if fault == nil {
		fault = c.node.admit(c, request.Answer(wire.Success, c.ownCapabilities()...))
	}
	if fault == nil {
		return nil
	}
	avps := fault.AVPs()
	if !fault.Result.IsProtocolError() {
		avps = append(c.ownCapabilities(), avps...)
	}
	return errors.Join(fault, c.out.Write(request.Answer(fault.Result, avps...)))
}

// initiate reads the CEA on a dialled connection.
func (c *Conn) initiate() error {
	cer := c.node.NewRequest(wire.AppBase, wire.CapabilitiesExchange, "", c.ownCapabilities()...)
	cer.SetHopByHop(c.hopByHop.Add(1))
	if err := c.out.Write(cer); err != nil {
		return err
	}
	cea, err := c.readCapabilities(0)
	if err != nil {
		return err
	}
	if result := cea.Result(); !result.IsSuccess() {
		return &RefusedError{Result: result, OriginHost: cea.Find(wire.OriginHost).Text(), Message: cea.Find(wire.ErrorMessage).Text()}
	}
	fault := cea.AVPs().Validate(c.node.limits.Nesting)
	if fault == nil {
		fault = c.learnPeer(cea)
	}
	if fault != nil {
		return fmt.Errorf("unacceptable CEA: %w", fault)
	}
	return nil
}

// RefusedError is a CEA that turned us down.
type RefusedError struct {
	Result     wire.Result
	OriginHost string
	Message    string
}

func (e *RefusedError) Error() string {
	return fmt.Sprintf("the peer refused us with %s %.200q", e.Result, e.Message)
}

// readCapabilities reads the first message, which must be a CER or CEA as the
// R flag says (RFC 6733 §5.6.1). It gives up as soon as the header says otherwise.
func (c *Conn) readCapabilities(requestFlag wire.Flags) (wire.Message, error) {
	if err := c.socket.SetReadDeadline(time.Now().Add(c.node.limits.Handshake)); err != nil {
		return nil, err
	}
	for {
		m, status := c.in.Next()
		switch {
		case m != nil && (m.Command() != wire.CapabilitiesExchange || m.Flags()&wire.FlagRequest != requestFlag):
			return nil, errors.New("the first message is not a capabilities exchange")
		case status == framer.Whole:
			return m, nil
		case status != framer.Incomplete:
			return nil, fmt.Errorf("the first message claims a length of %d bytes", m.Length())
		}
		if err := c.in.Fill(); err != nil {
			return nil, fmt.Errorf("waiting for the capabilities exchange: %w", err)
		}
	}
}

// learnPeer records who the peer is, and decides whether we talk to it.
func (c *Conn) learnPeer(m wire.Message) *wire.Fault {
	peer, fault := parseCapabilities(m)
	if fault != nil {
		return fault
	}
	c.mu.Lock()
	c.peer, c.key = peer, strings.ToLower(peer.OriginHost)
	c.mu.Unlock()
	switch {
	case c.key == c.node.key:
		return wire.NewFault(wire.UnknownPeer, "the peer uses this node's own Origin-Host")
	case !c.isAllowed():
		return wire.NewFault(wire.UnknownPeer, "this peer is not on the allow-list")
	case !c.certificateCovers(c.key):
		return wire.NewFault(wire.UnknownPeer, "the certificate does not name the Origin-Host")
	default:
		return c.checkCommon(m)
	}
}

// certificateCovers is true also where the peer showed no certificate.
func (c *Conn) certificateCovers(name string) bool {
	secured, ok := c.socket.(*tls.Conn)
	if !ok {
		return true
	}
	certificates := secured.ConnectionState().PeerCertificates
	return len(certificates) == 0 || certificates[0].VerifyHostname(name) == nil
}

// secure runs the client's side of the TLS handshake.
func (c *Conn) secure(ctx context.Context, uri URI) error {
	secured, ok := c.socket.(*tls.Conn)
	if !ok {
		return nil
	}
	if err := secured.HandshakeContext(ctx); err != nil {
		return err
	}
	// A forged DNS record could point a realm at any host with a valid
	// certificate of its own (RFC 6733 §5.2).
	realm, _ := c.node.discoveredAs(uri)
	if realm != "" && !strings.HasSuffix(uri.Host, "."+realm) && !c.certificateCovers(realm) {
		return fmt.Errorf("the certificate of %s does not name the realm %s that it was discovered for", uri.Host, realm)
	}
	return nil
}

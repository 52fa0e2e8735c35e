package agent

import (
	"bytes"

	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
)

// rewrite returns a copy of m in which each AVP is what edit makes of it.
func rewrite(m wire.Message, edit func(wire.AVP) wire.AVP, more ...wire.AVP) wire.Message {
	var avps []wire.AVP
	for avp := range m.AVPs().All() {
		avps = append(avps, edit(avp))
	}
	return wire.NewMessage(m.Header(), append(avps, more...)...)
}

// disguise replaces or drops a base AVP that names a server.
func disguise(avp wire.AVP, node *peering.Node) wire.AVP {
	switch avp.Code() {
	case wire.OriginHost:
		return wire.Text(wire.OriginHost, node.OriginHost())
	case wire.OriginRealm:
		return wire.Text(wire.OriginRealm, node.OriginRealm())
	case wire.RouteRecord, wire.ErrorReportingHost, wire.ErrorMessage, wire.OriginStateID, wire.RedirectHost:
		return nil
	default:
		return avp
	}
}

func hideAnswer(answer wire.Message, node *peering.Node) wire.Message {
	return rewrite(answer, func(avp wire.AVP) wire.AVP { return disguise(avp, node) })
}

// hideRequest makes a server's request look like this node's own.
func hideRequest(request wire.Message, node *peering.Node) wire.Message {
	server := append(bytes.Clone(request.Find(wire.OriginHost).Data()), ';')
	hidden := rewrite(request, func(avp wire.AVP) wire.AVP {
		switch {
		case avp.Code() == wire.ProxyInfo:
			return nil
		case avp.Code() == wire.SessionID && bytes.HasPrefix(avp.Data(), server): // the server's own session (RFC 6733 §8.8)
			return wire.Text(wire.SessionID, node.NewSessionID())
		default:
			return disguise(avp, node)
		}
	})
	// The identifier is unique only together with the Origin-Host (RFC 6733 §3).
	hidden.SetEndToEnd(node.NewEndToEnd())
	return hidden
}

// revealAnswer gives back to the server what hideRequest took from its request.
func revealAnswer(answer, request wire.Message) wire.Message {
	var proxies []wire.AVP
	for avp := range request.AVPs().Each(wire.ProxyInfo) {
		proxies = append(proxies, avp)
	}
	revealed := rewrite(answer, func(avp wire.AVP) wire.AVP {
		if avp.Code() == wire.SessionID {
			return request.Find(wire.SessionID)
		}
		return avp
	}, proxies...)
	revealed.SetEndToEnd(request.EndToEnd())
	return revealed
}

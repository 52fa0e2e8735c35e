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

// tellsOfServer reports whether an AVP would name a server, or pass its state off as ours.
func tellsOfServer(code wire.Code) bool {
	switch code {
	case wire.RouteRecord, wire.ErrorReportingHost, wire.ErrorMessage, wire.OriginStateID, wire.RedirectHost,
		wire.OCSupportedFeatures, wire.OCOLR, wire.Load:
		return true
	default:
		return false
	}
}

// appendHiddenAnswer makes a server's answer look like this node's own, in the realm that was asked.
func appendHiddenAnswer(dst []byte, answer, request wire.Message, node *peering.Node) wire.Message {
	dst = append(dst, answer[:wire.HeaderLen]...)
	for avp := range answer.AVPs().All() {
		switch code := avp.Code(); {
		case code == wire.OriginHost:
			dst = wire.AppendText(dst, code, node.OriginHost())
		case code == wire.OriginRealm && request.Find(wire.DestinationRealm) != nil:
			dst = wire.AppendText(dst, code, request.Find(wire.DestinationRealm).Data())
		case code == wire.OriginRealm:
			dst = wire.AppendText(dst, code, node.OriginRealm())
		case code == wire.FailedAVP:
			dst = wire.AppendAVP(dst, hideFailed(avp, request))
		case code != wire.DestinationHost && !tellsOfServer(code):
			dst = wire.AppendAVP(dst, avp)
		}
	}
	return wire.Seal(dst)
}

// hideFailed blanks what was added to the request on its way, and so may name a server.
func hideFailed(failed wire.AVP, request wire.Message) wire.AVP {
	var members []wire.AVP
	for member := range failed.Members().All() {
		switch code := member.Code(); {
		case bytes.Contains(request, member):
		case code == wire.DestinationHost, code == wire.OriginHost, code == wire.ProxyInfo, tellsOfServer(code):
			member = wire.Example(code)
		}
		members = append(members, member)
	}
	return wire.Group(wire.FailedAVP, members...)
}

// hideRequest makes a server's request look like this node's own.
func hideRequest(request wire.Message, node *peering.Node) wire.Message {
	server := append(bytes.Clone(request.Find(wire.OriginHost).Data()), ';')
	hidden := rewrite(request, func(avp wire.AVP) wire.AVP {
		switch code := avp.Code(); {
		case code == wire.OriginHost:
			return wire.Text(code, node.OriginHost())
		case code == wire.OriginRealm:
			return wire.Text(code, node.OriginRealm())
		case code == wire.ProxyInfo, tellsOfServer(code):
			return nil
		case code == wire.SessionID && bytes.HasPrefix(avp.Data(), server): // the server's own session (RFC 6733 §8.8)
			return wire.Text(code, node.NewSessionID())
		default:
			return avp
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

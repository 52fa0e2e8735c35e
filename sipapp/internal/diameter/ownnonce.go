package diameter

import (
	"strings"

	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/rules"
	"github.com/diameter-slf/slf/sipapp/message"
)

// ownNonceGrammar passes over the rest, among which OpenSIPS has mandatory AVPs that no standard defines.
var ownNonceGrammar = func() (grammar wire.Grammar) {
	for _, code := range []wire.Code{wire.SessionID, wire.DestinationRealm, wire.UserName} {
		grammar = append(grammar, wire.Rule{Code: code, Min: 1, Max: 1})
	}
	for code := wire.DigestResponse; code <= wire.DigestUsername; code++ {
		grammar = append(grammar, wire.Rule{Code: code, Max: 1})
	}
	return append(grammar, wire.Rule{Code: wire.SIPURIUser, Max: 1})
}()

// checkOwnNonce answers a MAR with message.MAR.OwnNonce.
func (c *call) checkOwnNonce(mar message.MAR) (message.Reply, error) {
	if !c.mayUseOwnNonce() {
		const reason = "credentials for a client's own nonce are taken only from an --own-nonce-peer"
		c.complain(reason)
		return nil, wire.NewFault(wire.AuthorizationRejected, reason)
	}
	// Its SIP-Method is no method, and its SIP-AOR only repeats the User-Name.
	mar.Method, mar.AOR = mar.OwnNonce.Method, mar.OwnNonce.URI
	var maa message.MAA
	err := c.withUser(c.DB.Lookup, mar.UserName, nil, func(t *kv.Txn, context rules.Context) error {
		a := rules.Authentication{Context: context, MAR: mar}
		if context.User != nil {
			a.Objection = objection(t, context.User, a)
		}
		maa, _ = rules.Authenticate(a)
		return nil
	})
	// OpenSIPS takes any answer with this for success, whatever its result.
	if err == nil && maa.Result == wire.Success {
		c.receipt = c.Message.Find(wire.AcctSessionID)
	}
	return &maa, err
}

// mayUseOwnNonce knows a client behind a relay by the Route-Record that the relay has added, which is the last.
func (c *call) mayUseOwnNonce() bool {
	var sender string
	for record := range c.Message.AVPs().Each(wire.RouteRecord) {
		sender = record.Text()
	}
	isRelayed := c.client.Via != "" && strings.EqualFold(sender, c.client.Host)
	peers := c.Trust.Load().OwnNonce
	return peers.Contains(c.Conn) || isRelayed && peers.ContainsBehind(c.Conn, sender)
}

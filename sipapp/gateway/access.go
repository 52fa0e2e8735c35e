package gateway

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"strings"

	"layeh.com/radius"
	"layeh.com/radius/rfc2865"

	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/sipapp/message"
)

const register = "REGISTER"

// decide turns the reply, which is an Access-Reject, into another if the request deserves that.
func (g *FromRADIUS) decide(ctx context.Context, request *radius.Packet, client *Client, reply *radius.Packet) error {
	if isLegacy(request) {
		return g.decideLegacy(ctx, request, client, reply)
	}
	mar, acceptable := g.translate(request, client)
	if !acceptable {
		return nil
	}
	if own := attribute(request, wire.SIPAOR); own != "" && mar.Method != register && mar.Item != nil {
		mayUse, err := g.mayUse(ctx, mar.UserName, own)
		if !mayUse {
			return err
		}
	}
	maa, err := g.ask(ctx, mar)
	if err != nil {
		return err
	}
	return fillReply(reply, mar, maa)
}

// mayUse checks an AOR as RFC 5090 §2.2.2 asks. A Diameter server does so only for
// a REGISTER (RFC 4740 §8.8), so this asks for one's challenge, which stores nothing.
func (g *FromRADIUS) mayUse(ctx context.Context, userName, aor string) (bool, error) {
	maa, err := g.ask(ctx, message.MAR{AOR: aor, Method: register, UserName: userName})
	return err == nil && userName != "" && challenges(maa), err
}

func (g *FromRADIUS) ask(ctx context.Context, mar message.MAR) (message.MAA, error) {
	maa, err := g.Diameter.Authenticate(ctx, mar)
	if err == nil && (maa.Result == wire.TooBusy || maa.Result == wire.UnableToDeliver) {
		err = errors.New("the Diameter answer is " + maa.Result.String())
	}
	return maa, err
}

// translate reports false for a request that is to be rejected outright.
func (g *FromRADIUS) translate(request *radius.Packet, client *Client) (message.MAR, bool) {
	var credentials message.Credentials
	readDigest(request, &credentials)
	mar := message.MAR{Method: credentials.Method, UserName: attribute(request, wire.UserName)}
	if credentials.Nonce != "" || credentials.Response != "" { // otherwise it asks for a nonce (RFC 5090 §2.1.5)
		mar.Item = &message.AuthItem{Credentials: &credentials}
	}
	// RADIUS's SIP-AOR is always the user's own (RFC 5090 §3.20), and a MAR's only in a REGISTER.
	switch own := attribute(request, wire.SIPAOR); {
	case mar.Method != register:
		mar.AOR = credentials.URI
	case own != "":
		mar.AOR = own
	case mar.UserName == "": // it needs a nonce for anybody, which no MAR for a REGISTER gives
		mar.Method, mar.AOR = "OPTIONS", credentials.URI
	case strings.Contains(mar.UserName, "@"):
		mar.AOR = "sip:" + mar.UserName
	default:
		mar.AOR = "sip:" + mar.UserName + "@" + g.Realm
	}
	complete := credentials.Method != "" && credentials.URI != ""
	if mar.Item == nil {
		return mar, complete
	}
	return mar, complete && mar.UserName != "" && client.serves(credentials.Realm)
}

// challenges takes 2008 as it does 1001: it is what a MAR without SIP-Server-URI gets (RFC 4740 §8.8).
func challenges(maa message.MAA) bool {
	results := []wire.Result{wire.MultiRoundAuth, wire.SuccessAuthSentServerNotStored, wire.UserNameRequired}
	return maa.Challenge() != nil && slices.Contains(results, maa.Result)
}

// fillReply keeps to the attributes that RFC 5090 §5 allows in each reply.
func fillReply(reply *radius.Packet, mar message.MAR, maa message.MAA) error {
	switch {
	case challenges(maa):
		reply.Code = radius.CodeAccessChallenge
		reply.Add(rfc2865.State_Type, radius.Attribute(rand.Text())) // the nonce has all that is needed later
		return writeDigest(reply, maa.Challenge())
	case mar.Item == nil || maa.Result != wire.Success && maa.Result != wire.SuccessServerNameNotStored:
		return nil
	}
	reply.Code = radius.CodeAccessAccept
	if maa.Item == nil || maa.Item.Info == nil {
		return nil
	}
	return writeDigest(reply, &message.AuthenticationInfo{NextNonce: maa.Item.Info.NextNonce, ResponseAuth: maa.Item.Info.ResponseAuth})
}

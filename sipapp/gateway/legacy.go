package gateway

import (
	"context"

	"layeh.com/radius"

	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/sipapp/message"
)

// The attributes of draft-sterman-aaa-sip-00, which Kamailio's auth_radius sends.
const legacyResponse, legacyAttributes radius.Type = 206, 207

// legacyMethod is not REGISTER, so that a locator goes by the User-Name. The server reads Digest-Method.
const legacyMethod = "radius-auth"

func isLegacy(request *radius.Packet) bool { return request.Get(legacyResponse) != nil }

// decideLegacy is decide for a client that has made the nonce itself, and takes no challenge.
func (g *FromRADIUS) decideLegacy(ctx context.Context, request *radius.Packet, client *Client, reply *radius.Packet) error {
	credentials, wellFormed := readLegacy(request)
	name := attribute(request, wire.UserName)
	if !wellFormed || name == "" || !client.serves(credentials.Realm) {
		return nil
	}
	maa, err := g.ask(ctx, message.MAR{
		AOR: name, Method: legacyMethod, UserName: name, OwnNonce: &credentials, URIUser: attribute(request, wire.SIPURIUser),
	})
	if err == nil && maa.Result == wire.Success {
		reply.Code = radius.CodeAccessAccept
	}
	if maa.Result == wire.AuthorizationRejected { // which may be for want of --own-nonce-peer
		g.complain.Do(func() { g.Log.Warn("a legacy request was refused", "user", name, "cause", maa.ErrorMessage) })
	}
	return err
}

// readLegacy reads sub-attributes, each a type, a length that counts those two bytes, and a value.
func readLegacy(request *radius.Packet) (c message.Credentials, wellFormed bool) {
	const headerLen = 2
	fields := map[byte]*string{
		1: &c.Realm, 2: &c.Nonce, 3: &c.Method, 4: &c.URI, 5: &c.Qop,
		6: &c.Algorithm, 7: &c.BodyHash, 8: &c.CNonce, 9: &c.NonceCount, 10: &c.Username,
	}
	c.Response = string(request.Get(legacyResponse))
	for _, rest := range all(request, legacyAttributes) {
		for rest != "" {
			if len(rest) < headerLen || rest[1] < headerLen || int(rest[1]) > len(rest) {
				return c, false
			}
			if field := fields[rest[0]]; field != nil {
				*field = rest[headerLen:rest[1]]
			}
			rest = rest[rest[1]:]
		}
	}
	return c, c.Response != ""
}

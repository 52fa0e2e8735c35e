package diameter

import (
	"cmp"
	"errors"
	"math/rand/v2"
	"slices"

	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/sipapp/digest"
	"github.com/diameter-slf/slf/sipapp/internal/calls"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/internal/rules"
	"github.com/diameter-slf/slf/sipapp/message"
)

func (c *call) authenticate() (message.Reply, error) {
	var mar message.MAR
	var maa message.MAA
	message.Decode(c.Message.AVPs(), &mar)
	if rules.AsksOnlyAdmission(mar) {
		return &maa, c.admitCaller(mar, &maa)
	}
	if mar.OwnNonce != nil {
		return c.checkOwnNonce(mar)
	}
	key, err := c.Key(c.ctx, "nonces")
	if err != nil {
		return nil, err
	}
	var own []*string
	if mar.Method == rules.Register {
		own = []*string{&mar.AOR}
	}
	return &maa, c.withUser(c.DB.Lookup, mar.UserName, own, func(t *kv.Txn, context rules.Context) error {
		a := rules.Authentication{
			Context: context, MAR: mar, Nonces: rules.Nonces{Key: key, Random: rand.Uint64()},
			Delegate: c.Delegate && c.isSecured(),
		}
		if user := context.User; user != nil {
			a.Objection = objection(t, user, a)
		}
		answer, state := rules.Authenticate(a)
		if maa = answer; state != nil {
			c.save(t, context.User, *state)
		}
		return nil
	})
}

// isSecured reports whether the client may have H(A1), which is as good as the password (RFC 4740
// §14.1). Behind a relay, only the operator can know that every hop is secured.
func (c *call) isSecured() bool {
	return c.Conn.Authenticated() && c.client.Via == "" || c.Trust.Load().Secured.Contains(c.Conn)
}

// objection is the caller's side of admission, and the callee's too if that is on this shard.
func objection(t *kv.Txn, caller *records.User, a rules.Authentication) string {
	// A SIP server may put the caller in SIP-AOR (RFC 4740 §9.8), so the Digest-URI counts too.
	callees := []string{a.AOR}
	if credentials := a.Credentials(); credentials != nil {
		callees = append(callees, digest.Unescape(credentials.URI))
	}
	objection := calls.ObjectToCaller(caller.Subscriber, a.Method, callees...)
	if objection != "" || a.Method == rules.Register {
		return objection
	}
	callers := caller.Subscriber.AORs
	if a.Call != nil && a.Call.From != "" {
		callers = append(slices.Clip(callers), a.Call.From)
	}
	for _, uri := range callees {
		if callee := userAt(t, uri); callee != nil && callee.Name() != caller.Name() {
			objection = cmp.Or(objection, calls.ObjectToCallee(callee.Subscriber, callers...))
		}
	}
	return objection
}

// userAt returns nil for a URI that is no user's here. A call may go to any kind.
func userAt(t *kv.Txn, uri string) *records.User {
	forms, err := records.FormsOf(uri)
	if err != nil {
		return nil
	}
	_, name := records.OwnerOfAny(t, forms)
	if name == "" {
		return nil
	}
	return records.GetUser(t, name)
}

// admitCaller is the callee's side of admission. It authenticates nobody.
func (c *call) admitCaller(mar message.MAR, maa *message.MAA) error {
	if mar.Call.From == "" {
		return wire.Missing(wire.CallingPartyAddress)
	}
	err := c.withUser(c.DB.Lookup, "", []*string{&mar.AOR}, func(_ *kv.Txn, context rules.Context) error {
		maa.Answer = message.Answer{Result: wire.UserUnknown}
		if context.User == nil {
			return nil
		}
		maa.Result = wire.SuccessServerNameNotStored
		if objection := calls.ObjectToCallee(context.User.Subscriber, mar.Call.From); objection != "" {
			maa.Answer = message.Answer{Result: wire.AuthorizationRejected, ErrorMessage: objection}
		}
		return nil
	})
	if moved, ok := errors.AsType[*movedError](err); ok {
		moved.callee = true
	}
	return err
}

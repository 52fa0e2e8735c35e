package diameter

import (
	"context"

	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/internal/cx"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/internal/rules"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/model"
)

// AppendAnswers answers the look-ups that need no waiting, and leaves the rest to ServeDiameter.
func (h *Handler) AppendAnswers(dst []byte, requests []peering.Request) []byte {
	c := new(call)
	for i := range requests {
		if IsLookup(requests[i].Message) {
			*c = call{Handler: h, Request: &requests[i], ctx: context.Background(), now: model.At(requests[i].Received)}
			dst = c.tryAtOnce(dst)
		}
	}
	return dst
}

func (c *call) tryAtOnce(dst []byte) (answers []byte) {
	defer func() {
		if recover() != nil { // ServeDiameter then runs into it too, where it is reported
			answers = dst
		}
	}()
	serve := commands[c.Message.Application()][c.Message.Command()]
	if serve == nil || c.accept() != nil {
		return dst
	}
	reply, err := serve(c)
	if err != nil {
		return dst
	}
	return c.appendAnswer(dst, reply)
}

func (c *call) authorize() (message.Reply, error) {
	var uar message.UAR
	var uaa message.UAA
	if c.client.Cx {
		uar = cx.UAR(c.Message.AVPs())
	} else {
		message.Decode(c.Message.AVPs(), &uar)
	}
	aor, server := c.plainRegistration(uar.AOR, uar.UserName)
	if server != nil && uar.Type != message.AuthorizeRegistrationAndCapabilities {
		uar.AOR = aor[0]
		uaa = rules.Authorize(c.contextOf(registeredUser(aor, server)), uar)
		return &uaa, nil
	}
	return &uaa, c.withUser(c.DB.Lookup, uar.UserName, []*string{&uar.AOR}, func(_ *kv.Txn, context rules.Context) error {
		uaa = rules.Authorize(context, uar)
		return nil
	})
}

func (c *call) locate() (message.Reply, error) {
	var lir message.LIR
	var lia message.LIA
	if c.client.Cx {
		lir = cx.LIR(c.Message.AVPs())
	} else {
		message.Decode(c.Message.AVPs(), &lir)
	}
	aor, server := c.plainRegistration(lir.AOR, "")
	if server != nil {
		lir.AOR = aor[0]
		lia = rules.Locate(c.contextOf(registeredUser(aor, server)), lir)
		return &lia, nil
	}
	return &lia, c.withUser(c.DB.Lookup, "", []*string{&lir.AOR}, func(_ *kv.Txn, context rules.Context) error {
		context.Originating = c.client.Cx && c.Message.Find(wire.CxOriginatingRequest) != nil
		lia = rules.Locate(context, lir)
		return nil
	})
}

// plainRegistration finds most look-ups' users in memory. It returns the canonical AOR as a list of one.
func (c *call) plainRegistration(aor, userName string) ([]string, *model.Server) {
	forms, err := records.FormsOf(aor)
	if err != nil || c.DB.Store.Freshness(c.Received) == raftstore.Unusable {
		return nil, nil
	}
	return forms[:1], records.ServerOfPlain(c.DB.Machine, forms[0], userName)
}

// registeredUser has all that the rules ask of a plain registration.
func registeredUser(aors []string, server *model.Server) *records.User {
	return &records.User{
		Account: records.Account{Subscriber: model.Subscriber{AORs: aors}}, State: model.State{Server: server, Registered: aors},
	}
}

func (c *call) contextOf(user *records.User) rules.Context {
	return rules.Context{Policy: c.Policy, Now: c.now, Client: c.client, User: user}
}

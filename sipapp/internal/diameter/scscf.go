package diameter

import (
	"cmp"
	"crypto/rand"
	"errors"

	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/internal/cx"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/milenage"
	"github.com/diameter-slf/slf/sipapp/internal/rules"
	"github.com/diameter-slf/slf/sipapp/message"
)

// requireLevel2 comes before an S-CSCF is stored, whom a replica of the first release could not address.
func (c *call) requireLevel2() error {
	if c.DB.AtLevel2() {
		return nil
	}
	if err := c.DB.Store.CheckCurrent(); err != nil {
		return err
	}
	err := c.RequireLevel2(c.ctx, "Cx")
	if errors.Is(err, raftstore.ErrRefused) {
		c.complain(err.Error())
		return wire.NewFault(wire.UnableToComply, "Cx needs feature level 2 at this shard")
	}
	return err
}

// assignSCSCF answers a SAR of Cx, which has no sessions (TS 29.229 §5.3).
func (c *call) assignSCSCF() (message.Reply, error) {
	if err := c.requireLevel2(); err != nil {
		return nil, err
	}
	sar := cx.SAR(c.Message.AVPs())
	var saa cx.SAA
	return &saa, c.withAssignment(&sar, func(t *kv.Txn, context rules.Context, assignment rules.Assignment) (err error) {
		saa = cx.SAA{SAA: message.SAA{Answer: assignment.Answer}}
		user := context.User
		if saa.Result == wire.IdentityAlreadyRegistered { // TS 29.228 §8.1.2
			saa.ServerURI = user.State.Server.URI
		}
		if !saa.Result.IsSuccess() {
			return nil
		}
		saa.UserName = cmp.Or(sar.UserName, user.Name())
		if assignment.WantsProfile {
			saa.Accounting = rules.AccountingOf(user.Subscriber)
			saa.UserData, err = cx.Subscription(t, user, saa.UserName)
		}
		if err != nil {
			c.complain(err.Error())
			return wire.NewFault(wire.UnableToComply, err.Error())
		}
		c.save(t, user, assignment.State, assignment.Notices...)
		return nil
	})
}

// issueVectors answers a MAR of Cx.
func (c *call) issueVectors() (message.Reply, error) {
	if !c.isSecured() {
		const reason = "H(A1) and vectors go only to a peer that has shown a TLS certificate, or is a --secured-peer"
		c.complain(reason)
		return &rules.Vectors{Answer: message.Answer{Result: wire.AuthorizationRejected, ErrorMessage: reason}}, nil
	}
	if err := c.requireLevel2(); err != nil {
		return nil, err
	}
	request := cx.MAR(c.Message.AVPs())
	var vectors rules.Vectors
	err := c.withUser(c.DB.Lookup, request.UserName, []*string{&request.AOR}, func(t *kv.Txn, context rules.Context) error {
		user := context.User
		answer, state := rules.IssueVectors(context, rules.AuthCentre{
			OpenKeys: func() (milenage.Keys, error) { return user.SIM.Open(c.Ring, user.Name()) },
			Random:   randomBlock, Incarnation: c.DB.Store.Incarnation(),
		}, request)
		vectors = answer
		if vectors.Result.IsSuccess() {
			c.save(t, user, state)
		}
		return nil
	})
	if vectors.Result == wire.UnableToComply {
		c.complain(vectors.ErrorMessage)
	}
	return &vectors, err
}

func randomBlock() (b milenage.Block) {
	_, _ = rand.Read(b[:]) // it never fails
	return b
}

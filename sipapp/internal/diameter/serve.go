// Package diameter answers the requests of RFC 4740 and of Cx. It decodes them, finds
// their user, has package rules decide, and encodes the answer.
package diameter

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/dictionary"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/internal/cx"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/moves"
	"github.com/diameter-slf/slf/sipapp/internal/rules"
	"github.com/diameter-slf/slf/sipapp/internal/sessions"
	"github.com/diameter-slf/slf/sipapp/internal/shard"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/model"
)

const (
	// A redirect for a user that has moved may be cached as long as a locator's.
	movedCacheSeconds uint32 = 300
)

// Handler is a peering.Handler.
type Handler struct {
	*shard.Shard
	Policy   rules.Policy
	Sessions sessions.Policy
	// OtherRealms and Delegate are as in sipapp.Config.
	OtherRealms []string
	Delegate    bool
	Trust       atomic.Pointer[Trust]
	// NoteOriginState is told each Origin-State-Id that a client shows.
	NoteOriginState func(host string, id uint32)
	Moves           moves.Service

	asking atomic.Int32
	// lastComplaint is a model.Instant.
	lastComplaint atomic.Int64
	outcomes      [len(outcomeNames)]atomic.Uint64
}

// Trust has the peers of those names in sipapp.Config.
type Trust struct{ Secured, OwnNonce peering.PeerSet }

// call is one Diameter request on its way through the server.
type call struct {
	*Handler
	*peering.Request
	ctx    context.Context
	client model.Client
	now    model.Instant
	// stateful is set if the answer is to say STATE_MAINTAINED.
	stateful bool
	verdict  verdict
	// receipt, if set, is an AVP of the request that the answer repeats.
	receipt wire.AVP
}

type command func(*call) (message.Reply, error)

var (
	sipCommands = map[wire.Command]command{
		wire.UserAuthorization:  (*call).authorize,
		wire.LocationInfo:       (*call).locate,
		wire.ServerAssignment:   (*call).assign,
		wire.MultimediaAuth:     (*call).authenticate,
		wire.SessionTermination: (*call).terminate,
		wire.Accounting:         (*call).account,
	}
	commands = map[wire.Application]map[wire.Command]command{
		wire.AppSIP:        sipCommands,
		wire.AppAccounting: {wire.Accounting: (*call).account},
		wire.AppCx: {
			wire.CxUserAuthorization: (*call).authorize,
			wire.CxLocationInfo:      (*call).locate,
			wire.CxServerAssignment:  (*call).assignSCSCF,
			wire.CxMultimediaAuth:    (*call).issueVectors,
		},
	}
)

// IsLookup reports whether a request only reads.
func IsLookup(request wire.Message) bool {
	switch request.Command() {
	case wire.LocationInfo, wire.UserAuthorization, wire.CxLocationInfo, wire.CxUserAuthorization:
		return true
	default:
		return false
	}
}

// ServeDiameter returns nil for a command that is not the server's.
func (h *Handler) ServeDiameter(ctx context.Context, request *peering.Request) wire.Message {
	m := request.Message
	serve := commands[m.Application()][m.Command()]
	if serve == nil {
		return nil
	}
	c := &call{Handler: h, Request: request, ctx: ctx}
	var reply message.Reply
	err := c.accept()
	for err == nil && reply == nil {
		c.now = model.At(time.Now())
		reply, err = serve(c)
		if staged, ok := errors.AsType[*arrivingError](err); ok {
			reply, err = nil, c.learn(staged)
		}
	}
	c.countAuthentication(reply, err)
	if err != nil {
		request.AnswerStatelessly()
		return c.answerError(err)
	}
	const typicalAnswer = 384
	return c.appendAnswer(make([]byte, 0, typicalAnswer), reply)
}

func (c *call) appendAnswer(dst []byte, reply message.Reply) []byte {
	if !c.stateful { // the server's word is binding (RFC 6733 §8.11)
		c.AnswerStatelessly()
	}
	if c.client.Cx {
		result, avps := cx.Answer(c.Message, reply)
		return c.AppendAnswer(dst, result, avps...)
	}
	return c.AppendAnswer(dst, reply.Base().Result, append(message.Encode(reply), c.receipt)...)
}

// complain logs a fault of the set-up, which every request may run into.
func (c *call) complain(what string) {
	last := model.Instant(c.lastComplaint.Load())
	if last.Add(time.Second) <= c.now && c.lastComplaint.CompareAndSwap(int64(last), int64(c.now)) {
		c.Log.Warn(what, "client", c.client.Host, "peer", c.Conn.Peer().OriginHost)
	}
}

// accept applies the checks that do not depend on any user.
func (c *call) accept() error {
	m := c.Message
	if fault := c.checkGrammar(); fault != nil {
		return fault
	}
	realm := m.Find(wire.DestinationRealm).Text()
	isRealm := func(served string) bool { return strings.EqualFold(served, realm) }
	if !isRealm(c.Realm) && !slices.ContainsFunc(c.OtherRealms, isRealm) {
		return wire.NewFault(wire.RealmNotServed, "")
	}
	if fault := checkTexts(m); fault != nil {
		return fault
	}
	c.client = model.Client{Host: m.Find(wire.OriginHost).Text(), Realm: m.Find(wire.OriginRealm).Text()}
	c.client.Cx = m.Application() == wire.AppCx
	if peer := c.Conn.Peer().OriginHost; !strings.EqualFold(peer, c.client.Host) {
		c.client.Via = peer
	}
	if id, _ := m.Find(wire.OriginStateID).Uint32(); id != 0 {
		c.NoteOriginState(c.client.Host, id)
	}
	return nil
}

func (c *call) checkGrammar() *wire.Fault {
	m := c.Message
	if m.Command() == wire.MultimediaAuth && message.HasOwnNonce(m.AVPs()) {
		return ownNonceGrammar.Check(m.AVPs())
	}
	return dictionary.CheckRequest(m)
}

// checkTexts bounds what a request can make the server keep.
func checkTexts(m wire.Message) *wire.Fault {
	repeats := 0
	for avp := range m.AVPs().All() {
		switch code := avp.Code(); code {
		case wire.OriginHost, wire.OriginRealm:
			if err := peering.CheckIdentity(avp.Text()); err != nil {
				return wire.NewFault(wire.InvalidAVPValue, err.Error(), avp)
			}
		case wire.SessionID, wire.UserName, wire.SIPServerURI, wire.SIPSupportedUserDataType, wire.SIPAOR,
			wire.SessionGroupInfo, wire.PublicIdentity, wire.CxServerName:
			mayBeEmpty := code == wire.UserName && m.Application() == wire.AppCx // as Kamailio's is for a callee
			if len(avp.Data()) == 0 && !mayBeEmpty || len(avp.Data()) > shard.MaxText {
				return wire.NewFault(wire.InvalidAVPValue, "it must have 1 to 512 bytes", wire.Example(code))
			}
			repeats++
			if repeats > 2*model.MaxListLen {
				return wire.NewFault(wire.AVPOccursTooManyTimes, "an AVP occurs too often", avp)
			}
		default:
		}
	}
	return nil
}

func (c *call) answerError(err error) wire.Message {
	if fault, ok := errors.AsType[*wire.Fault](err); ok {
		return c.Refuse(fault)
	}
	if moved, ok := errors.AsType[*movedError](err); ok {
		var avps []wire.AVP
		for _, host := range moved.Hosts {
			avps = append(avps, wire.Text(wire.RedirectHost, host))
		}
		usage := wire.AllUser
		if moved.callee {
			usage = wire.DontCache
		}
		return c.Answer(wire.RedirectIndication, append(avps,
			wire.Uint32(wire.RedirectHostUsage, usage), wire.Uint32(wire.RedirectMaxCacheTime, movedCacheSeconds), c.Message.Find(wire.UserName))...)
	}
	if _, ok := errors.AsType[*arrivingError](err); ok {
		return c.Answer(wire.TooBusy, wire.Text(wire.ErrorMessage, "the user is moving, and its old shard cannot be asked"))
	}
	c.Log.Debug("a request failed", "client", c.client.Host, "error", err)
	switch {
	case errors.Is(err, raftstore.ErrDiskFull) && c.Message.Command() == wire.Accounting:
		return c.Answer(wire.OutOfSpace)
	case errors.Is(err, raftstore.ErrDiskFull), errors.Is(err, raftstore.ErrInvalid):
		return c.Answer(wire.UnableToComply, wire.Text(wire.ErrorMessage, "the server cannot store the change"))
	default:
		return c.Answer(wire.TooBusy, wire.Text(wire.ErrorMessage, "this replica cannot reach its shard; ask another"))
	}
}

// transactor is kv.DB's Update or Lookup.
type transactor func(context.Context, func(*kv.Txn) error) error

// withUser runs f in a transaction, on the user that a request names. It makes
// the AORs canonical first.
func (c *call) withUser(run transactor, userName string, aors []*string, f func(*kv.Txn, rules.Context) error) error {
	given := make([]string, len(aors))
	for i, aor := range aors {
		given[i] = *aor
	}
	return run(c.ctx, func(t *kv.Txn) error {
		found, err := c.identify(t, userName, given)
		if err != nil {
			return err
		}
		for i, aor := range aors {
			*aor = found.aors[i]
		}
		return f(t, rules.Context{Policy: c.Policy, Now: c.now, Client: c.client, User: found.user, Unknown: found.unknownAOR})
	})
}

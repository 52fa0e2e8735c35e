// Package sipclient gives a SIP server typed calls for the six commands of
// RFC 4740, for accounting, and for sessions and their groups. It runs on the
// client of package redirect, and so follows redirects.
package sipclient

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/sipapp/digest"
	"github.com/diameter-slf/slf/sipapp/message"
)

// Transport is what *redirect.Client does.
type Transport interface {
	Node() *peering.Node
	NewSessionRequest(app wire.Application, command wire.Command, sessionID string, avps ...wire.AVP) wire.Message
	Exchange(ctx context.Context, request wire.Message) (wire.Message, error)
	Handle(peering.Handler)
}

// Options say what to do with the requests that servers send. Handlers may run
// side by side. One that is nil agrees.
type Options struct {
	// Terminate gets RTRs, and Push PPRs. They return the answer's result.
	Terminate func(context.Context, message.RTR) wire.Result
	Push      func(context.Context, message.PPR) wire.Result
	// Abort is asked before a session ends at the server's wish, and Reauthorize
	// before one is re-authorized at it. False refuses.
	Abort, Reauthorize func(*Session) bool
	// AbortCall gets an ASR for a Session-Id that is no Session's, such as a call's.
	// Without it, such an ASR gets 5002.
	AbortCall func(ctx context.Context, sessionID string) wire.Result
	// OnError is told when the STR or SAR that follows an ASR or RAR fails.
	OnError func(error)
	// NoGroups turns RFC 9390 off.
	NoGroups bool
}

// Client is safe for concurrent use. A call's error says that there was no
// answer; an answer with an error code is returned as any other.
type Client struct {
	transport Transport
	options   Options
	registry  registry
}

// New returns a client, and makes it the transport's handler.
func New(transport Transport, options Options) *Client {
	c := &Client{transport: transport, options: options}
	transport.Handle(peering.HandlerFunc(c.serve))
	return c
}

func (c *Client) exchange(ctx context.Context, app wire.Application, command wire.Command, session string, state wire.AVP, request message.Body, reply message.Reply) error {
	answer, err := c.transport.Exchange(ctx, c.transport.NewSessionRequest(app, command, session, append([]wire.AVP{state}, message.Encode(request)...)...))
	if err == nil {
		message.Decode(answer.AVPs(), reply)
	}
	return err
}

var stateless = wire.Uint32(wire.AuthSessionState, wire.NoStateMaintained)

func (c *Client) ask(ctx context.Context, command wire.Command, request message.Body, reply message.Reply) error {
	return c.exchange(ctx, wire.AppSIP, command, c.NewSessionID(), stateless, request, reply)
}

// NewSessionID returns a Session-Id, such as for the accounting of one call.
func (c *Client) NewSessionID() string { return c.transport.Node().NewSessionID() }

// Authorize sends a UAR.
func (c *Client) Authorize(ctx context.Context, uar message.UAR) (uaa message.UAA, err error) {
	err = c.ask(ctx, wire.UserAuthorization, &uar, &uaa)
	return uaa, err
}

// Assign sends a SAR outside any session.
func (c *Client) Assign(ctx context.Context, sar message.SAR) (saa message.SAA, err error) {
	err = c.ask(ctx, wire.ServerAssignment, &sar, &saa)
	return saa, err
}

// Locate sends a LIR.
func (c *Client) Locate(ctx context.Context, aor string) (lia message.LIA, err error) {
	err = c.ask(ctx, wire.LocationInfo, &message.LIR{AOR: aor}, &lia)
	return lia, err
}

// Authenticate sends a MAR.
func (c *Client) Authenticate(ctx context.Context, mar message.MAR) (maa message.MAA, err error) {
	err = c.ask(ctx, wire.MultimediaAuth, &mar, &maa)
	return maa, err
}

// Account sends an ACR. The transport must advertise wire.AppAccounting.
func (c *Client) Account(ctx context.Context, sessionID string, acr message.ACR) (aca message.Answer, err error) {
	err = c.exchange(ctx, wire.AppAccounting, wire.Accounting, sessionID, nil, &acr, &aca)
	return aca, err
}

// RefusedError is an answer that ends a procedure of several requests.
type RefusedError struct {
	Request string
	Answer  message.Answer
}

func (e *RefusedError) Error() string {
	if e.Answer.ErrorMessage == "" {
		return fmt.Sprintf("the %s got %s", e.Request, e.Answer.Result)
	}
	return fmt.Sprintf("the %s got %s: %.200q", e.Request, e.Answer.Result, e.Answer.ErrorMessage)
}

func require(request string, answer message.Answer, err error) error {
	if err == nil && !answer.Result.IsSuccess() {
		return &RefusedError{request, answer}
	}
	return err
}

// Login plays the user agent as well as its SIP server: it answers challenges
// with the password until the server accepts or refuses. It returns the last answer.
func (c *Client) Login(ctx context.Context, mar message.MAR, password string) (message.MAA, error) {
	return c.LoginAs(ctx, mar, mar.UserName, password)
}

// LoginAs is Login for a user agent whose Digest user name is not the User-Name.
func (c *Client) LoginAs(ctx context.Context, mar message.MAR, digestName, password string) (message.MAA, error) {
	const maxChallenges = 4 // one, and those that a move to another shard makes stale
	for range maxChallenges + 1 {
		maa, err := c.Authenticate(ctx, mar)
		if err != nil || maa.Challenge() == nil {
			return maa, err
		}
		credentials, err := digest.Answer(*maa.Challenge(), digestName, password, mar.Method, mar.AOR)
		if err != nil {
			return maa, err
		}
		mar.Item = &message.AuthItem{Credentials: &credentials}
	}
	return message.MAA{}, errors.New("the server keeps challenging")
}

// Registration is one user's, at one SIP server.
type Registration struct {
	AOR, UserName, Password, ServerURI string
	// DigestName is the user name in the credentials, if that is not UserName.
	DigestName string
}

// Register runs a whole registration (RFC 4740 §6.2): UAR, the MARs of Login, and SAR.
func (c *Client) Register(ctx context.Context, r Registration) (message.SAA, error) {
	uaa, err := c.Authorize(ctx, message.UAR{AOR: r.AOR, UserName: r.UserName})
	if err := require("UAR", uaa.Answer, err); err != nil {
		return message.SAA{}, err
	}
	mar := message.MAR{AOR: r.AOR, Method: "REGISTER", UserName: r.UserName, ServerURI: r.ServerURI}
	maa, err := c.LoginAs(ctx, mar, cmp.Or(r.DigestName, r.UserName), r.Password)
	if err := require("MAR", maa.Answer, err); err != nil {
		return message.SAA{}, err
	}
	saa, err := c.Assign(ctx, message.SAR{Type: message.Registration, UserName: r.UserName, ServerURI: r.ServerURI, AORs: []string{r.AOR}})
	return saa, require("SAR", saa.Answer, err)
}

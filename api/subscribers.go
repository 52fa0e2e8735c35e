package api

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"strconv"

	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/model"
)

// These calls are a server's. A locator has those that create, read, change, deregister
// and delete subscribers; package shards makes all through a locator.

// Deregistration is the body that ends registrations. With no AORs it ends all.
type Deregistration struct {
	AORs   []string           `json:"aors,omitempty"`
	Reason message.ReasonCode `json:"reason,omitempty"`
	Info   string             `json:"info,omitempty"`
}

// ServerDeregistration is the body that ends all registrations at one SIP server.
type ServerDeregistration struct {
	// Server is its SIP-Server-URI.
	Server string             `json:"server"`
	Reason message.ReasonCode `json:"reason,omitempty"`
	Info   string             `json:"info,omitempty"`
}

// Signal is the body that has the server send ASR or RAR.
type Signal struct {
	Command model.Command `json:"command"`
	// Groups and Action are for a group command.
	Groups []string               `json:"groups,omitempty"`
	Action message.ResponseAction `json:"action,omitempty"`
}

// MoveStep is the body of the steps of a move, each of which reads its own fields.
type MoveStep struct {
	Names   []string       `json:"names,omitempty"`
	Key     []byte         `json:"key,omitempty"`
	Parcels []model.Parcel `json:"parcels,omitempty"`
	Pool    string         `json:"pool,omitempty"`
	Hosts   []string       `json:"hosts,omitempty"`
	Discard bool           `json:"discard,omitempty"`
}

// ErrorOf returns the error of one item of a batch, or nil.
func ErrorOf(failure *model.Failure) error {
	if failure == nil {
		return nil
	}
	return &raftstore.Failure{Class: raftstore.Class(failure.Code), Message: failure.Message}
}

func pageRequest(path string, q sipapp.PageQuery, more ...string) request {
	return get(path, query(append(more, "after", q.After, "limit", strconv.Itoa(q.Limit), "search", q.Search)...))
}

// Provision applies changes, each on its own, in as many requests as they need.
func (c *Client) Provision(ctx context.Context, changes []model.Change, dryRun bool) (outcomes []model.Outcome, err error) {
	const enoughBytes = 512 << 10
	for len(outcomes) < len(changes) {
		var batch []json.RawMessage
		for size := 0; size < enoughBytes && len(batch) < min(model.MaxBatch, len(changes)-len(outcomes)); size += len(batch[len(batch)-1]) {
			text, _ := json.Marshal(changes[len(outcomes)+len(batch)]) // the type cannot fail
			batch = append(batch, text)
		}
		r := withJSON(http.MethodPost, "/v1/subscribers", batch)
		r.query = query("dry_run", strconv.FormatBool(dryRun))
		some, err := call[[]model.Outcome](ctx, c, r)
		if err != nil || len(some) != len(batch) {
			return nil, cmp.Or(err, errors.New("the reply does not match the request"))
		}
		outcomes = append(outcomes, some...)
	}
	return outcomes, nil
}

// Subscriber returns all that is known of one, but for its H(A1).
func (c *Client) Subscriber(ctx context.Context, name string) (model.Detail, error) {
	return call[model.Detail](ctx, c, get("/v1/subscribers/"+segment(name), nil))
}

// DeleteSubscriber removes one, and returns the notices that tell its SIP server.
func (c *Client) DeleteSubscriber(ctx context.Context, name string) ([]model.Notice, error) {
	return call[[]model.Notice](ctx, c, request{method: http.MethodDelete, path: "/v1/subscribers/" + segment(name)})
}

// Deregister ends registrations, and returns the notices that tell the SIP server.
func (c *Client) Deregister(ctx context.Context, name string, d Deregistration) ([]model.Notice, error) {
	return call[[]model.Notice](ctx, c, withJSON(http.MethodPost, "/v1/subscribers/"+segment(name)+"/deregister", d))
}

// DeregisterServer takes all of the shard's users from one SIP server.
func (c *Client) DeregisterServer(ctx context.Context, d ServerDeregistration) (sipapp.Vacated, error) {
	r := withJSON(http.MethodPost, "/v1/sip-servers/deregister", d)
	r.long = true
	return call[sipapp.Vacated](ctx, c, r)
}

// Subscribers lists them by name.
func (c *Client) Subscribers(ctx context.Context, q sipapp.PageQuery) (model.Page[model.Summary], error) {
	return call[model.Page[model.Summary]](ctx, c, pageRequest("/v1/subscribers", q))
}

// Provisioned lists what has been provisioned for each subscriber, but for credentials.
func (c *Client) Provisioned(ctx context.Context, q sipapp.PageQuery) (model.Page[model.Subscriber], error) {
	const path = "/v1/provisioned"
	page, err := call[model.Page[model.Subscriber]](ctx, c, pageRequest(path, q))
	if errors.Is(err, raftstore.ErrRefused) { // the first release would refuse the parameter
		return call[model.Page[model.Subscriber]](ctx, c, pageRequest(path, q, "realms", "true"))
	}
	return page, err
}

// FindSubscribers returns a summary for each of up to model.MaxBatch names, whether or not it is there.
func (c *Client) FindSubscribers(ctx context.Context, names []string) ([]model.Summary, error) {
	return call[[]model.Summary](ctx, c, withJSON(http.MethodPost, "/v1/summaries", names))
}

// Notices lists a user's notices, or all if user is empty, the newest first.
func (c *Client) Notices(ctx context.Context, user string, q sipapp.PageQuery) (model.Page[model.Notice], error) {
	return call[model.Page[model.Notice]](ctx, c, pageRequest("/v1/notices", q, "user", user))
}

// Notice returns one notice.
func (c *Client) Notice(ctx context.Context, id string) (model.Notice, error) {
	return call[model.Notice](ctx, c, get("/v1/notices/"+segment(id), nil))
}

// Sessions lists the Diameter user sessions.
func (c *Client) Sessions(ctx context.Context, q sipapp.PageQuery) (model.Page[model.SessionSummary], error) {
	return call[model.Page[model.SessionSummary]](ctx, c, pageRequest("/v1/sessions", q))
}

// SignalSession ends a session with ASR, or has it re-authorized with RAR.
func (c *Client) SignalSession(ctx context.Context, id string, command model.Command) ([]model.Notice, error) {
	return call[[]model.Notice](ctx, c, withJSON(http.MethodPost, "/v1/sessions/"+segment(id)+"/signal", Signal{Command: command}))
}

// Groups lists the session groups.
func (c *Client) Groups(ctx context.Context, q sipapp.PageQuery) (model.Page[model.Group], error) {
	return call[model.Page[model.Group]](ctx, c, pageRequest("/v1/groups", q))
}

// SignalGroups sends ASR or RAR for all sessions of some groups.
func (c *Client) SignalGroups(ctx context.Context, signal Signal) (sipapp.GroupSignal, error) {
	return call[sipapp.GroupSignal](ctx, c, withJSON(http.MethodPost, "/v1/groups/signal", signal))
}

// DeleteGroup ends one of the shard's own groups. Its sessions go on.
func (c *Client) DeleteGroup(ctx context.Context, group string) (sipapp.GroupSignal, error) {
	return call[sipapp.GroupSignal](ctx, c, request{method: http.MethodDelete, path: "/v1/groups/" + segment(group)})
}

// Calls lists all calls, or only those that have not stopped, the oldest first.
func (c *Client) Calls(ctx context.Context, onlyOpen bool, q sipapp.PageQuery) (model.Page[model.Call], error) {
	return call[model.Page[model.Call]](ctx, c, pageRequest("/v1/calls", q, "open", strconv.FormatBool(onlyOpen)))
}

// EndCall sends ASR for the open calls with this Session-Id or Call-ID.
func (c *Client) EndCall(ctx context.Context, id string) ([]model.Notice, error) {
	return call[[]model.Notice](ctx, c, request{method: http.MethodPost, path: "/v1/calls/" + segment(id) + "/end"})
}

// ParcelKey returns the key for which other shards pack users for this one.
func (c *Client) ParcelKey(ctx context.Context) ([]byte, error) {
	return call[[]byte](ctx, c, request{method: http.MethodPost, path: "/v1/moves/key"})
}

// Pack is the first step of a move, at the old shard. See sipapp.Server.Pack.
func (c *Client) Pack(ctx context.Context, names []string, key []byte) (sipapp.Consignment, error) {
	return call[sipapp.Consignment](ctx, c, withJSON(http.MethodPost, "/v1/moves/pack", MoveStep{Names: names, Key: key}))
}

// Stage is the second step, at the new shard.
func (c *Client) Stage(ctx context.Context, consignment sipapp.Consignment) ([]model.Parcel, error) {
	return call[[]model.Parcel](ctx, c, withJSON(http.MethodPost, "/v1/moves/stage", consignment))
}

// Release is the third step, at the old shard.
func (c *Client) Release(ctx context.Context, parcels []model.Parcel, pool string, hosts []string) ([]model.Parcel, error) {
	return call[[]model.Parcel](ctx, c, withJSON(http.MethodPost, "/v1/moves/release", MoveStep{Parcels: parcels, Pool: pool, Hosts: hosts}))
}

// Settle is the last step, at the new shard. With discard it deletes the copies instead.
func (c *Client) Settle(ctx context.Context, names []string, discard bool) error {
	_, err := call[Done](ctx, c, withJSON(http.MethodPost, "/v1/moves/settle", MoveStep{Names: names, Discard: discard}))
	return err
}

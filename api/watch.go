package api

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"time"
)

// Counts are a node's answers by their kind: redirects, successes and errors.
type Counts struct {
	Redirected uint64 `json:"redirected"`
	Succeeded  uint64 `json:"succeeded"`
	Refused    uint64 `json:"refused"`
}

// TrafficSample is the answers of one second.
type TrafficSample struct {
	At time.Time `json:"at"`
	Counts
}

// Exchange is a traced request and its answer. The first of a trace has neither,
// and lists the identities that are watched.
type Exchange struct {
	At         time.Time `json:"at"`
	Identities []string  `json:"identities,omitempty"`
	Peer       string    `json:"peer,omitempty"`
	// Request and Answer have the JSON form of dictionary.Description.
	Request json.RawMessage `json:"request,omitempty"`
	Answer  json.RawMessage `json:"answer,omitempty"`
	// Missed counts the exchanges before this one that the reader was too slow for.
	Missed uint64 `json:"missed,omitempty"`
}

// Traffic returns the node's last five minutes.
func (c *Client) Traffic(ctx context.Context) ([]TrafficSample, error) {
	return call[[]TrafficSample](ctx, c, get("/v1/traffic", nil))
}

// Trace calls each for the exchanges at one node that are about an identity's
// user, until ctx ends, the node stops, or each fails.
func (c *Client) Trace(ctx context.Context, identity string, each func(Exchange) error) error {
	r := get("/v1/trace/"+segment(identity), nil)
	r.long = true
	return c.do(ctx, r, func(body io.Reader) error {
		for lines := json.NewDecoder(body); ; {
			var e Exchange
			if err := lines.Decode(&e); errors.Is(err, io.EOF) || ctx.Err() != nil {
				return nil
			} else if err != nil {
				return err
			}
			if err := each(e); err != nil {
				return err
			}
		}
	})
}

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
	// Unknown are those of Refused that say that there is no such user.
	Unknown uint64 `json:"unknown"`
	// Latency counts the answers that took up to each of LatencyBounds and longer than the one before, and last the rest.
	Latency [12]uint64 `json:"latency"`
}

// LatencyBounds are those of Counts.Latency.
func LatencyBounds() []time.Duration {
	const us, ms = time.Microsecond, time.Millisecond
	return []time.Duration{10 * us, 50 * us, 100 * us, 250 * us, 500 * us, ms, 5 * ms, 25 * ms, 100 * ms, 1000 * ms, 5000 * ms}
}

// Add returns the sum of two.
func (c Counts) Add(other Counts) Counts {
	return c.combine(other, func(a, b uint64) uint64 { return a + b })
}

// Since returns what has come to a total since it was earlier.
func (c Counts) Since(earlier Counts) Counts {
	return c.combine(earlier, func(a, b uint64) uint64 { return a - b })
}

func (c Counts) combine(o Counts, f func(a, b uint64) uint64) Counts {
	c.Redirected, c.Succeeded = f(c.Redirected, o.Redirected), f(c.Succeeded, o.Succeeded)
	c.Refused, c.Unknown = f(c.Refused, o.Refused), f(c.Unknown, o.Unknown)
	for i := range c.Latency {
		c.Latency[i] = f(c.Latency[i], o.Latency[i])
	}
	return c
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

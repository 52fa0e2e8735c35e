package node

import (
	"context"
	"encoding/json"
	"slices"
	"time"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/dictionary"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/redirect/trace"
)

// userUnknown3GPP is that Experimental-Result-Code (3GPP TS 29.229 §6.2.2.1).
const userUnknown3GPP wire.Result = 5001

func countsOf(diameter *peering.Node) (counts api.Counts) {
	traffic := diameter.Traffic()
	for kind, count := range traffic.Answered {
		switch {
		case kind.Application == wire.AppBase:
		case kind.Result == wire.RedirectIndication:
			counts.Redirected += count
		case kind.Result.IsSuccess() || kind.Result == wire.MultiRoundAuth:
			counts.Succeeded += count
		case kind.Result == wire.UserUnknown:
			counts.Refused += count
			counts.Unknown += count
		default:
			counts.Refused += count
		}
	}
	for kind, count := range traffic.Experimental { // which have been counted as refused
		if kind.Result.IsSuccess() && kind.Application != wire.AppBase {
			counts.Refused -= count
			counts.Succeeded += count
		} else if kind.Result == userUnknown3GPP && kind.Application != wire.AppBase {
			counts.Unknown += count
		}
	}
	var quicker uint64
	for i, bound := range api.LatencyBounds() {
		counts.Latency[i] = traffic.Within[bound] - quicker
		quicker = traffic.Within[bound]
	}
	counts.Latency[len(counts.Latency)-1] = traffic.Total - quicker
	return counts
}

func described(m wire.Message) json.RawMessage {
	description, err := dictionary.Describe(m)
	if err != nil { // its header is all that can be shown
		description, _ = dictionary.Describe(wire.NewMessage(m.Header()))
	}
	text, _ := json.Marshal(description) // strings and numbers cannot fail
	return text
}

func (n *parts) tracer(diameter *peering.Node) func(context.Context, string, func(api.Exchange) error) error {
	tracer := trace.New(diameter)
	return func(ctx context.Context, text string, emit func(api.Exchange) error) error {
		canonical, err := identity.Canonical(text)
		if err != nil {
			return raftstore.ErrInvalid.Errorf("%v", err)
		}
		identities := slices.Compact(slices.Sorted(slices.Values(append(n.aliases(text), canonical))))
		exchanges, stop, err := tracer.Watch(identities)
		if err != nil {
			return raftstore.ErrConflict.Errorf("%v", err)
		}
		defer stop()
		for err = emit(api.Exchange{At: time.Now().UTC(), Identities: identities}); err == nil; {
			select {
			case e := <-exchanges:
				err = emit(api.Exchange{At: e.At.UTC(), Peer: e.Peer, Request: described(e.Request), Answer: described(e.Answer), Missed: e.Missed})
			case <-ctx.Done():
				return nil
			}
		}
		return err
	}
}

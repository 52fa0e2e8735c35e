package peering

import (
	"math"
	"time"

	"github.com/diameter-slf/slf/peering/wire"
)

// Deferred is a request that an InlineHandler answers later, without a goroutine. It keeps its
// memory from one request to the next.
type Deferred struct{ Request }

// Take copies a request that was given to AppendAnswers, which then counts as taken care of.
// Complete or Drop must follow. The handler sees to it that only so many are deferred.
func (d *Deferred) Take(request *Request) {
	message := d.Message[:0]
	message = append(message, request.Message...)
	d.Request = *request
	d.Message = message
	request.isDeferred = true
	c := request.Conn
	c.mu.Lock()
	defer c.mu.Unlock()
	c.handlers++
}

// Complete sends a copy of the answer, whose Hop-by-Hop Identifier it sets. It never waits:
// a peer that does not read its answers is not read either.
func (d *Deferred) Complete(answer wire.Message, result wire.Result, now time.Time) {
	c := d.Conn
	answer.SetHopByHop(d.Message.HopByHop())
	c.noteAnswer(d.Message, answer, result, now.Sub(d.Received))
	c.out.Offer(answer, math.MaxInt)
	d.Drop()
}

// Drop is for a request that was answered some other way.
func (d *Deferred) Drop() {
	c := d.Conn
	d.Conn = nil
	c.endHandler()
}

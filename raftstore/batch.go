package raftstore

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/diameter-slf/slf/internal/pace"
)

const (
	// While a batch is on its way, further writes gather for the next, unless they
	// fill one. A log entry costs as much as some ten writes.
	fullBatchBytes = MaxCommand / 4
	maxBatchWrites = 256
)

// proposal is a write that has been admitted.
type proposal struct {
	entry
	abandoned atomic.Bool
	done      chan struct{}
	result    []byte
	err       error
}

func (p *proposal) weight() int { return len(p.payload) + writeOverhead }

// proposalQueue gathers a node's writes on their way to the leader, which may be itself.
type proposalQueue struct {
	mu      sync.Mutex
	waiting []*proposal
	bytes   int
	senders int
	trouble error // why the last batch must be sent again
}

func (q *proposalQueue) whyWaiting() error {
	q.mu.Lock()
	defer q.mu.Unlock()
	return cmp.Or(q.trouble, ErrUnavailable.Errorf("it is still on its way; 'slf cluster health' tells what writes wait for"))
}

// hasWorkBeside reports whether there is work for one more than so many senders.
func (q *proposalQueue) hasWorkBeside(senders int, batching bool) bool {
	full := !batching || q.bytes >= fullBatchBytes || len(q.waiting) >= maxBatchWrites
	return len(q.waiting) > 0 && (full || senders == 0)
}

func (s *Store) enqueue(p *proposal) {
	q := &s.queue
	q.mu.Lock()
	defer q.mu.Unlock()
	q.waiting = append(q.waiting, p)
	q.bytes += len(p.payload)
	batching := s.Level() >= Level2
	if q.hasWorkBeside(q.senders, batching) {
		q.senders++
		go s.sendBatches(q.take(batching))
	}
}

// take returns the next write, with as many more as can share its log entry.
func (q *proposalQueue) take(batching bool) []*proposal {
	count, bytes := 1, len(q.waiting[0].payload)
	if batching && q.waiting[0].kind == kindCommand {
		for _, next := range q.waiting[1:min(len(q.waiting), maxBatchWrites)] {
			if next.kind != kindCommand || bytes+len(next.payload) > MaxCommand {
				break
			}
			count++
			bytes += len(next.payload)
		}
	}
	batch := slices.Clone(q.waiting[:count])
	q.waiting = slices.Delete(q.waiting, 0, count)
	q.bytes -= bytes
	return batch
}

func (s *Store) sendBatches(batch []*proposal) {
	for len(batch) > 0 {
		s.sendPersistently(batch)
		batch = s.queue.next(s.Level() >= Level2)
	}
}

// next returns a sender's next batch, or retires it.
func (q *proposalQueue) next(batching bool) []*proposal {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.hasWorkBeside(q.senders-1, batching) {
		return q.take(batching)
	}
	q.senders--
	return nil
}

func (q *proposalQueue) setTrouble(err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.trouble = err
}

// sendPersistently goes on while the failure may pass, and a writer still waits.
func (s *Store) sendPersistently(batch []*proposal) {
	for retry := false; ; retry = true {
		batch = s.dropAbandoned(batch)
		if len(batch) == 0 {
			return
		}
		results, err := s.send(batch)
		if err != nil && Classify(err).Class == ErrUnavailable {
			s.queue.setTrouble(Classify(err))
			if !pace.Pause(s.life, retryPause) {
				return
			}
			continue
		}
		if err != nil && retry { // the refusal says nothing of the earlier try
			err = ErrUnavailable.Errorf("%v", err)
		}
		s.queue.setTrouble(nil)
		for i, p := range batch {
			p.err = err
			if err == nil {
				p.result = results[i]
			}
			s.admission.Return(p.weight())
			close(p.done)
		}
		return
	}
}

func (s *Store) dropAbandoned(batch []*proposal) (wanted []*proposal) {
	wanted = batch[:0]
	for _, p := range batch {
		if p.abandoned.Load() {
			s.admission.Return(p.weight())
		} else {
			wanted = append(wanted, p)
		}
	}
	return wanted
}

func (s *Store) send(batch []*proposal) (results [][]byte, err error) {
	e := batch[0].entry
	if len(batch) > 1 {
		e = entry{kind: kindBatch}
		for _, p := range batch {
			e.payload = appendToBatch(e.payload, p.entry)
		}
	}
	ctx, cancel := context.WithTimeout(s.life, s.patience())
	defer cancel()
	committed, err := proposeCall.onLeader(ctx, s, e.encode())
	if err != nil {
		return nil, err
	}
	raise(&s.lease.settled, committed.Index)
	if len(batch) == 1 {
		return [][]byte{committed.Result}, nil
	}
	return committed.Results, nil
}

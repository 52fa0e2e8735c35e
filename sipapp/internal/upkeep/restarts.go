package upkeep

import (
	"strings"
	"sync"

	lru "github.com/hashicorp/golang-lru/v2"
)

const maxClients = 65536

// Restarts gathers the Origin-State-Ids that this replica has yet to act on.
type Restarts struct {
	mu      sync.Mutex
	seen    *lru.Cache[string, uint32]
	waiting map[string]uint32
}

// NewRestarts knows of no client.
func NewRestarts() *Restarts {
	seen, _ := lru.New[string, uint32](maxClients) // it fails only for a size below one
	return &Restarts{seen: seen, waiting: map[string]uint32{}}
}

// Note takes a client's Origin-State-Id. A higher one ends its old sessions.
func (r *Restarts) Note(host string, id uint32) {
	host = strings.ToLower(host)
	r.mu.Lock()
	defer r.mu.Unlock()
	if known, _ := r.seen.Get(host); id > known && len(r.waiting) < maxClients {
		r.seen.Add(host, id)
		r.waiting[host] = id
	}
}

func (r *Restarts) clear(endSessions func(host string, id uint32) error) (err error) {
	r.mu.Lock()
	waiting := r.waiting
	r.waiting = map[string]uint32{}
	r.mu.Unlock()
	for host, id := range waiting {
		if err == nil {
			err = endSessions(host, id)
		}
		if err != nil {
			r.mu.Lock()
			r.waiting[host] = max(r.waiting[host], id)
			r.mu.Unlock()
		}
	}
	return err
}

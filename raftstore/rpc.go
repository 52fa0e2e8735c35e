package raftstore

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/diameter-slf/slf/internal/pace"
	"github.com/diameter-slf/slf/raftstore/internal/ledger"
	"github.com/diameter-slf/slf/raftstore/internal/mesh"
)

const (
	maxRPCRequest = 4 << 20
	// A batch of small commands may have large results.
	maxRPCReply     = 64 << 20
	idleConnections = 128
	retryPause      = 20 * time.Millisecond
)

// procedure is a call between nodes: JSON over HTTP on the Raft port.
type procedure[Request, Reply any] struct {
	path string
	run  func(*Store, context.Context, Request) (Reply, error)
}

type nothing struct{}

var (
	proposeCall  procedure[[]byte, outcome]
	leaseCall    procedure[leaseRequest, leaseGrant]
	releaseCall  procedure[leaseRelease, nothing]
	witnessCall  procedure[ledger.Round, witnessReply]
	extendCall   procedure[extensionRequest, nothing]
	strikeCall   procedure[ledger.Holder, nothing]
	settleCall   procedure[uint64, nothing]
	appliedCall  procedure[uint64, uint64]
	reportCall   procedure[reportRequest, report]
	digestCall   procedure[uint64, string]
	admitCall    procedure[admission, nothing]
	removeCall   procedure[string, nothing]
	transferCall procedure[string, nothing]
	memberCall   procedure[[]byte, []byte]
)

// The procedures call each other, so they cannot be set where they are declared.
func init() {
	proposeCall.define("/propose", (*Store).commitAsLeader)
	leaseCall.define("/lease", (*Store).grantLease)
	releaseCall.define("/release", (*Store).acceptRelease)
	witnessCall.define("/witness", (*Store).witness)
	extendCall.define("/extend", (*Store).agreeToExtend)
	strikeCall.define("/strike", (*Store).strikeFromLedger)
	settleCall.define("/settle", (*Store).settleAsLeader)
	appliedCall.define("/applied", (*Store).awaitApplied)
	reportCall.define("/report", (*Store).report)
	digestCall.define("/digest", (*Store).digestAt)
	admitCall.define("/admit", (*Store).admitAsLeader)
	removeCall.define("/remove", (*Store).removeAsLeader)
	transferCall.define("/transfer", (*Store).transferAsLeader)
	memberCall.define("/call", (*Store).answerCall)
}

var rpcHandlers = map[string]func(*Store, http.ResponseWriter, *http.Request){}

func (p *procedure[Request, Reply]) define(path string, run func(*Store, context.Context, Request) (Reply, error)) {
	p.path, p.run = path, run
	rpcHandlers[path] = func(s *Store, w http.ResponseWriter, r *http.Request) {
		var request Request
		var reply Reply
		// Reading to the end lets the server notice a caller that gives up.
		body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxRPCRequest))
		if err == nil {
			err = json.Unmarshal(body, &request)
		}
		if err == nil {
			reply, err = run(s, r.Context(), request)
		}
		if err != nil {
			w.WriteHeader(http.StatusServiceUnavailable)
			_ = json.NewEncoder(w).Encode(Classify(err)) // the caller sees a broken reply
			return
		}
		_ = json.NewEncoder(w).Encode(reply) // as above
	}
}

func (s *Store) serveRPC() {
	routes := http.NewServeMux()
	for path, handle := range rpcHandlers {
		routes.HandleFunc("POST "+path, func(w http.ResponseWriter, r *http.Request) { handle(s, w, r) })
	}
	s.rpcServer = &http.Server{
		Handler: routes, ReadHeaderTimeout: time.Minute, IdleTimeout: 2 * time.Minute,
		BaseContext: func(net.Listener) context.Context { return s.life },
		ErrorLog:    slog.NewLogLogger(s.log.Handler(), slog.LevelDebug),
	}
	go func() { _ = s.rpcServer.Serve(s.mesh.Listener(mesh.RPC)) }() // it ends with Close
}

// rpcClients keeps each node's connections apart, so that those of one that is
// silent can be dropped alone.
type rpcClients struct {
	mu     sync.Mutex
	byNode map[string]*http.Transport
}

func (s *Store) rpcClient(node string) *http.Transport {
	c := &s.rpcClients
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.byNode == nil || len(c.byNode) > 2*maxMembers { // the connections of those that are forgotten time out
		c.byNode = map[string]*http.Transport{}
	}
	if c.byNode[node] == nil {
		c.byNode[node] = &http.Transport{
			MaxIdleConnsPerHost: idleConnections, IdleConnTimeout: time.Minute, DisableCompression: true,
			DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
				return s.mesh.Dial(ctx, mesh.RPC, node, s.addressOf(node))
			},
		}
	}
	return c.byNode[node]
}

func (c *rpcClients) close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, client := range c.byNode {
		client.CloseIdleConnections()
	}
}

func (s *Store) addressOf(id string) string {
	server, known := findServer(s.servers(), id)
	if address, leader := s.raft.LeaderWithID(); !known && string(leader) == id {
		server.Address = address // a node that is catching up knows its leader before the members
	}
	_, address := splitAddress(server.Address)
	return address
}

// on calls one node, which may be this one.
func (p *procedure[Request, Reply]) on(ctx context.Context, s *Store, node string, request Request) (reply Reply, err error) {
	if node == s.self.ID {
		return p.run(s, ctx, request)
	}
	body, err := json.Marshal(request)
	if err != nil {
		return reply, err
	}
	post, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://"+node+p.path, bytes.NewReader(body))
	if err != nil {
		return reply, err
	}
	client := s.rpcClient(node)
	response, err := client.RoundTrip(post)
	if err != nil {
		if errors.Is(err, context.DeadlineExceeded) { // the idle ones may be just as dead
			client.CloseIdleConnections()
		}
		return reply, err
	}
	defer func() { _ = response.Body.Close() }()
	if body, err = io.ReadAll(io.LimitReader(response.Body, maxRPCReply)); err != nil {
		return reply, err
	}
	if response.StatusCode == http.StatusOK {
		return reply, json.Unmarshal(body, &reply)
	}
	remote := &Failure{Class: ErrUnavailable, Message: "node " + node + " answered " + response.Status}
	_ = json.Unmarshal(body, remote) // otherwise the status says it all
	return reply, remote
}

var errNoLeader = ErrUnavailable.Errorf("the cluster has no leader that this node can reach")

// onLeader calls the leader once, and gives up as soon as another is known.
func (p *procedure[Request, Reply]) onLeader(ctx context.Context, s *Store, request Request) (reply Reply, err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.leader.unchanged(), cancel)()
	leader := s.leaderID()
	if leader == "" {
		return reply, errNoLeader
	}
	return p.on(ctx, s, leader, request)
}

// persistently repeats onLeader while its failure may pass.
func (p *procedure[Request, Reply]) persistently(ctx context.Context, s *Store, request Request) (Reply, error) {
	ctx, cancel := context.WithTimeout(ctx, s.patience())
	defer cancel()
	var cause error
	for {
		reply, err := p.onLeader(ctx, s, request)
		if err == nil || Classify(err).Class != ErrUnavailable {
			return reply, err
		}
		if cause == nil || ctx.Err() == nil {
			cause = err
		}
		if s.Err() != nil {
			return reply, ErrUnavailable.Errorf("%v", s.Err())
		} else if !pace.Pause(ctx, retryPause) {
			return reply, Classify(cause)
		}
	}
}

// patience is how long a call waits for a leader.
func (s *Store) patience() time.Duration {
	const least = 15 * time.Second
	return max(least, 3*s.config.Lease)
}

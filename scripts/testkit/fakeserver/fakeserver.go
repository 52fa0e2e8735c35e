// Package fakeserver is a Diameter server that answers as a test tells it to.
// Like testkit, it may change in any release.
package fakeserver

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/scripts/testkit"
)

// Server records the requests that it gets.
type Server struct {
	*peering.Node
	// URI has the server's IP address, so that nobody needs the DNS.
	URI      peering.URI
	requests chan *peering.Request
	count    atomic.Int32
	answer   atomic.Pointer[func(*peering.Request) wire.Message]
}

// Start starts a server that answers every application's requests with success.
// With a TLS configuration it listens for TLS.
func Start(t testing.TB, host string, config peering.Config) *Server {
	s := &Server{requests: make(chan *peering.Request, 1000)}
	s.AnswerWith(wire.Success)
	config.OriginHost, config.OriginRealm, config.Handler = host, testkit.Realm, s
	if config.Applications == nil {
		config.Applications = []wire.Application{wire.AppRelay}
	}
	s.Node = testkit.Must(peering.NewNode(config))
	t.Cleanup(s.Crash)
	transport := peering.TCP
	if config.TLS != nil {
		transport = peering.TLS
	}
	s.URI = testkit.Must(s.Listen(fmt.Sprintf("%s://127.0.0.1:0", transport)))
	return s
}

// ServeDiameter implements peering.Handler.
func (s *Server) ServeDiameter(_ context.Context, r *peering.Request) wire.Message {
	s.count.Add(1)
	answer := (*s.answer.Load())(r)
	select {
	case s.requests <- r:
	default:
	}
	return answer
}

// AnswerBy sets how requests are answered.
func (s *Server) AnswerBy(answer func(*peering.Request) wire.Message) { s.answer.Store(&answer) }

// AnswerWith has all requests answered alike.
func (s *Server) AnswerWith(result wire.Result, avps ...wire.AVP) {
	s.AnswerBy(func(r *peering.Request) wire.Message { return r.Answer(result, avps...) })
}

// Hang has requests go unanswered, while the watchdog's are answered.
func (s *Server) Hang() {
	s.AnswerBy(func(r *peering.Request) wire.Message {
		<-r.Conn.Done()
		return nil
	})
}

// AnswerAfter has all requests succeed, each after a delay.
func (s *Server) AnswerAfter(delay time.Duration) {
	s.AnswerBy(func(r *peering.Request) wire.Message {
		time.Sleep(delay)
		return r.Answer(wire.Success)
	})
}

// Await returns the connection of a peer, once there is one.
func (s *Server) Await(t testing.TB, peer string) (conn *peering.Conn) {
	t.Helper()
	testkit.Eventually(t, peer+" to be connected to "+s.OriginHost(), func() error {
		conn = s.Peer(peer)
		return testkit.Want(conn != nil && conn.InService(), true)
	})
	return conn
}

// RedirectTo has all requests redirected.
func (s *Server) RedirectTo(usage wire.Usage, seconds uint32, hosts ...peering.URI) {
	avps := []wire.AVP{wire.Uint32(wire.RedirectHostUsage, usage), wire.Uint32(wire.RedirectMaxCacheTime, seconds)}
	for _, host := range hosts {
		avps = append(avps, wire.Text(wire.RedirectHost, host.String()))
	}
	s.AnswerWith(wire.RedirectIndication, avps...)
}

// Count returns the number of requests so far.
func (s *Server) Count() int { return int(s.count.Load()) }

// Next returns the next request that was answered.
func (s *Server) Next(t testing.TB) *peering.Request {
	t.Helper()
	return testkit.Receive(t, "a request at "+s.OriginHost(), s.requests)
}

// Crash closes everything, with no DPR.
func (s *Server) Crash() {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	s.Shutdown(ctx)
}

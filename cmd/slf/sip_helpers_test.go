package main

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
	"github.com/diameter-slf/slf/sipapp/digest"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/sipclient"
)

var notRegistered = wire.IdentityNotRegistered.String()

// sipServer is a SIP server that records what it is sent.
type sipServer struct {
	harness.SIPServer
	t            *testing.T
	terminations chan message.RTR
	pushes       chan message.PPR
}

const tooLarge = "more than the SIP server can hold"

func newSIPServer(t *testing.T, name string, peers ...*harness.Node) *sipServer {
	s := &sipServer{t: t, terminations: make(chan message.RTR, 100), pushes: make(chan message.PPR, 100)}
	s.SIPServer = harness.NewSIPServer(t, name, sipclient.Options{
		Terminate: func(_ context.Context, rtr message.RTR) wire.Result {
			s.terminations <- rtr
			return wire.Success
		},
		Push: func(_ context.Context, ppr message.PPR) wire.Result {
			if s.pushes <- ppr; len(ppr.UserData) > 0 && string(ppr.UserData[0].Contents) == tooLarge {
				return wire.TooMuchData
			}
			return wire.Success
		},
	}, harness.Cluster(peers).URIs()...)
	return s
}

func (s *sipServer) check(request string, answer message.Answer, err error, want wire.Result) {
	s.t.Helper()
	Check(s.t, err)
	Equal(s.t, fmt.Sprintf("%s (%s)", request, answer.ErrorMessage), answer.Result, want)
}

func (s *sipServer) uar(uar message.UAR, want wire.Result) message.UAA {
	s.t.Helper()
	uaa, err := s.Authorize(s.t.Context(), uar)
	s.check("UAR", uaa.Answer, err, want)
	return uaa
}

func (s *sipServer) sar(sar message.SAR, want wire.Result) message.SAA {
	s.t.Helper()
	saa, err := s.Assign(s.t.Context(), sar)
	s.check(fmt.Sprint("SAR of type ", sar.Type), saa.Answer, err, want)
	return saa
}

func (s *sipServer) mar(mar message.MAR, want wire.Result) message.MAA {
	s.t.Helper()
	maa, err := s.Authenticate(s.t.Context(), mar)
	s.check("MAR", maa.Answer, err, want)
	return maa
}

func (s *sipServer) registerMAR(name string) message.MAR {
	return message.MAR{AOR: harness.AOR(name), Method: "REGISTER", UserName: name, ServerURI: s.URI}
}

// answering returns the MAR again, with the credentials for an answer's challenge.
func answering(mar message.MAR, maa message.MAA, password string) message.MAR {
	mar.Item = &message.AuthItem{Credentials: new(Must(digest.Answer(*maa.Challenge(), mar.UserName, password, mar.Method, mar.AOR)))}
	return mar
}

func (s *sipServer) enrol(name string) {
	s.t.Helper()
	Check(s.t, s.Enrol(s.t.Context(), name))
}

func (s *sipServer) finds(name, want string) {
	s.t.Helper()
	Equal(s.t, "where "+name+" is", s.Where(s.t.Context(), name), want)
}

func (s *sipServer) soonFinds(name, want string) {
	s.t.Helper()
	Eventually(s.t, name+" to be at "+want, func() error { return Want(s.Where(s.t.Context(), name), want) })
}

// soonPrints polls a command until its output has the text.
func soonPrints(t *testing.T, node *harness.Node, text string, args ...string) {
	t.Helper()
	Eventually(t, text, func() error {
		if out := node.CLI(args...).Stdout; !strings.Contains(out, text) {
			return fmt.Errorf("the output is:\n%s", out)
		}
		return nil
	})
}

func shardOf(t *testing.T, size int, args ...string) harness.Cluster {
	shard := harness.NewCluster(t, "server", "hss%d.example.com", size, args...).Found()
	shard.AwaitRoles(size, 0)
	return shard
}

func names(count int) (list []string) {
	for i := range count {
		list = append(list, fmt.Sprint("user", i))
	}
	return list
}

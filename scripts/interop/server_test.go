//go:build interop

package interop

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/scripts/peers"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
	"github.com/diameter-slf/slf/sipapp/digest"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/sipclient"
)

func TestErlangAcceptsAllTwelveMessages(t *testing.T) {
	node, messages := harness.Server(t), &Output{}
	node.AddSubscriber("alice", "--mandatory-capability", "1", "--profile", "cpl="+harness.WriteFile(t, "cpl", "text"), "--accounting-server", "aaa://acct.example.com")
	judge, s := capture(t, node), harness.NewSIPServer(t, "registrar", sipclient.Options{}, node.URI())
	s.Transport.Node().SetTap(func(_ *peering.Conn, request, answer wire.Message) {
		if request.Application() == wire.AppSIP {
			Must(messages.Write(slices.Concat(request, answer)))
		}
	})
	Check(t, s.Enrol(t.Context(), "alice"))
	Equal(t, "where alice is", s.Where(t.Context(), "alice"), s.URI)
	node.CLI("subscriber", "set", "alice", "--accounting-server", "aaa://other.example.com").OK()
	messages.Await(t, "other.example.com")
	node.CLI("subscriber", "deregister", "alice", "--info", "why", "--outcome-wait", "30s").OK("delivered")
	judge(16)

	decoded := harness.Tool(t, peers.Erlang(t, "client.escript", "decode", harness.WriteFile(t, "messages", messages.String()))...)
	Equal(t, "messages without errors in\n"+decoded, strings.Count(decoded, " errors=[] "), 14)
	for name := range strings.FieldsSeq("UAR UAA SAR SAA LIR LIA MAR MAA RTR RTA PPR PPA") {
		Contains(t, decoded, name+" errors=[] ")
	}
}

func TestRadclientThroughGatewayLocatorAndShard(t *testing.T) {
	const secret = "a-secret-of-some-length"
	sl, _, _ := harness.Sharded(t)
	sl.AddSubscriber("alice")
	address, _ := sl.Gateway(secret)
	// FreeRADIUS's own dictionary gives these names to the attributes of an earlier draft.
	dictionary := ""
	for _, attribute := range message.Encode(&message.Credentials{Username: "x", Realm: "x", Nonce: "x", URI: "x", Response: "x", Algorithm: "x", CNonce: "x", Qop: "x", NonceCount: "x", Method: "x"}) {
		dictionary += fmt.Sprintf("ATTRIBUTE RFC5090-%[1]d %[1]d string\n", attribute.Code().Number())
	}
	dir := filepath.Dir(harness.WriteFile(t, "dictionary", dictionary))
	ask := func(credentials message.Credentials, want string) string {
		attributes := "User-Name = alice\nMessage-Authenticator = 0x00\n"
		for _, attribute := range message.Encode(&credentials) {
			attributes += fmt.Sprintf("RFC5090-%d = %q\n", attribute.Code().Number(), attribute.Text())
		}
		// Its exit status only says whether that was an Access-Accept.
		out, _ := exec.Command("radclient", "-x", "-d", dir, "-S", harness.WriteFile(t, "secret", secret+"\n"), "-f", harness.WriteFile(t, "request", attributes), address, "auth").CombinedOutput()
		Contains(t, string(out), "Received "+want)
		return string(out)
	}
	nonce := regexp.MustCompile(`RFC5090-105 = "(.*)"`).FindStringSubmatch(ask(message.Credentials{Method: "REGISTER", URI: "sip:example.com"}, "Access-Challenge"))
	Equal(t, "the challenge has a nonce", len(nonce), 2)
	for password, want := range map[string]string{"wrong": "Access-Reject", harness.Password: "Access-Accept"} {
		ask(Must(digest.Answer(message.Challenge{Realm: Realm, Nonce: nonce[1], Qop: digest.Auth}, "alice", password, "REGISTER", "sip:example.com")), want)
	}
}

package harness

import (
	"context"
	"regexp"
	"strings"
	"testing"

	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/redirect"
	"github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/sipapp"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/sipclient"
)

// Password is that of the subscribers that AddSubscriber makes.
const Password = "correct horse"

// Server starts a shard of one node, and waits until it is ready.
func Server(t testing.TB, args ...string) *Node {
	t.Helper()
	return NewNode(t, "server", "hss.example.com", args...).Start().Ready()
}

// AddShard makes running servers a pool of this locator's.
func (n *Node) AddShard(pool string, shard ...*Node) {
	n.t.Helper()
	n.CLI(append([]string{"pool", "set", pool, "--shard-api", Cluster(shard).APIs()}, Cluster(shard).URIs()...)...).OK()
}

// URIs returns the nodes' DiameterURIs.
func (c Cluster) URIs() (uris []string) {
	for _, n := range c {
		uris = append(uris, n.URI())
	}
	return uris
}

// Sharded starts a locator, and behind it the shards "east" and "west" of one node each.
func Sharded(t testing.TB, serverArgs ...string) (locator, east, west *Node) {
	t.Helper()
	east, west = NewNode(t, "server", "east.example.com", serverArgs...).Start(), NewNode(t, "server", "west.example.com", serverArgs...).Start()
	locator = Locator(t)
	locator.AddShard("east", east.Ready())
	locator.AddShard("west", west.Ready())
	return locator, east, west
}

// AOR returns the one that AddSubscriber gives a user.
func AOR(name string) string { return "sip:" + name + "@" + testkit.Realm }

// AddSubscriber adds one with AOR(name), Password and any further flags.
func (n *Node) AddSubscriber(name string, args ...string) {
	n.t.Helper()
	n.Feed(Password, append([]string{"subscriber", "add", name, "--aor", AOR(name), "--password-stdin"}, args...)...).OK()
}

// Import adds many such subscribers.
func (n *Node) Import(names []string, args ...string) {
	n.t.Helper()
	var file strings.Builder
	file.WriteString("name,aors,password\n")
	for _, name := range names {
		file.WriteString(name + "," + AOR(name) + "," + Password + "\n")
	}
	n.Feed(file.String(), append([]string{"subscriber", "import", "-"}, args...)...).OK()
}

// SIPServer is the Diameter side of one.
type SIPServer struct {
	*sipclient.Client
	Transport *redirect.Client
	URI       string
}

// NewSIPServer returns NAME.example.com, which asks these peers in order.
func NewSIPServer(t testing.TB, name string, options sipclient.Options, peers ...string) SIPServer {
	return NewSIPServerWith(t, peering.Config{OriginHost: name + "." + testkit.Realm}, options, peers...)
}

// NewSIPServerWith is NewSIPServer with more say in its peering.
func NewSIPServerWith(t testing.TB, config peering.Config, options sipclient.Options, peers ...string) SIPServer {
	config.OriginRealm, config.Applications = testkit.Realm, sipapp.Applications()
	transport := testkit.Must(redirect.NewClient(redirect.Config{Peering: config, Locators: peers}))
	s := SIPServer{sipclient.New(transport, options), transport, "sip:" + config.OriginHost}
	t.Cleanup(s.Crash)
	return s
}

// Crash drops its connections, with no DPR.
func (s SIPServer) Crash() {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	s.Transport.Close(ctx)
}

// Enrol runs the whole registration of a subscriber that AddSubscriber made.
func (s SIPServer) Enrol(ctx context.Context, name string) error {
	_, err := s.Register(ctx, sipclient.Registration{AOR: AOR(name), UserName: name, Password: Password, ServerURI: s.URI})
	return err
}

// SAR returns a request about such a subscriber.
func (s SIPServer) SAR(kind message.AssignmentType, name string) message.SAR {
	return message.SAR{Type: kind, UserName: name, AORs: []string{AOR(name)}, ServerURI: s.URI}
}

// Where returns the URI of the user's SIP server, or else what went wrong.
func (s SIPServer) Where(ctx context.Context, name string) string {
	lia, err := s.Locate(ctx, AOR(name))
	if err != nil {
		return err.Error()
	} else if lia.Result != wire.Success {
		return lia.Result.String()
	}
	return lia.ServerURI
}

// Gateway starts one from RADIUS clients on loopback to this node, and returns its UDP address.
func (n *Node) Gateway(secret string) (string, *Process) {
	p := Start(n.t, Binary, "gateway", "from-radius", "--peer", n.URI(), "--radius-listen", "127.0.0.1:0", "--clients-file", WriteFile(n.t, "clients", "127.0.0.0/8 "+secret+"\n"))
	p.Log.Await(n.t, "gateway started")
	return regexp.MustCompile(`radius=(\S+)`).FindStringSubmatch(p.Log.String())[1], p
}

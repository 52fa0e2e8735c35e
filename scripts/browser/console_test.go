//go:build browser

package browser

import (
	"fmt"
	"net/netip"
	"net/url"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
	"github.com/diameter-slf/slf/sipapp/sipclient"
)

const hostile = `<img src=x onerror=alert(1)><script>alert(2)</script>`

// deployment is three locators that probe their hosts, and two shards with 400 subscribers.
func deployment(t *testing.T) (locators harness.Cluster, west *harness.Node) {
	locators = harness.NewCluster(t, "locator", "sl%d.example.com", 3, "--probe-hosts").Found()
	locators.AwaitRoles(3, 0)
	east := harness.NewNode(t, "server", "east.example.com").Start().Ready()
	west = harness.NewNode(t, "server", "west.example.com").Start().Ready()
	locators[0].AddShard("east", east)
	locators[0].AddShard("west", west)
	var names []string
	for i := range 400 {
		names = append(names, fmt.Sprintf("u%03d", i))
	}
	locators[0].Import(names)
	sip := harness.NewSIPServer(t, "registrar", sipclient.Options{}, locators[0].URI())
	for _, name := range names[:250] {
		Check(t, sip.Enrol(t.Context(), name))
	}
	return locators, west
}

func TestOverview(t *testing.T) {
	locators, west := deployment(t)
	node := locators[0]
	for _, at := range locators[1:] { // one in twenty is unknown
		harness.Start(t, harness.Binary, "bench", "--peer", at.URI(), "--aor", harness.AOR("u###"), "--count", "420", "--rate", "2000", "--duration", "2m")
	}
	node.CLI("move", "--from", "east", "--share", "90%", "--to", "west", "--rate", "2", "--detach").OK()
	b := open(t, node)
	b.shows("health", "Healthy: 5 of 5 nodes are ready")
	b.shows("nodes", "locator sl1.example.com ready", "sl3.example.com ready", "shard west west.example.com ready leader")
	b.matches("totals", `400 Mappings 40\d Subscribers 25\d Registered`)
	b.matches("pools", `east \d+ \d+ \d+ aaa://\S+ healthy`)
	b.matches("jobs", `from east to west running [1-9]\d+ of 1\d\d`)
	b.matches("traffic", `−\d min.*now redirected [1-9].* unknown user [1-9]\d* failed 0`)
	b.matches("latency", `median \d+ .s 99% \d+ .s`)
	b.inspect("overview")

	p := DialRaw(t, node.Diameter, "client.example.com")
	p.Ask(p.Request(wire.AppBase, wire.CapabilitiesExchange, wire.Address(wire.HostIPAddress, netip.MustParseAddr("127.0.0.1")),
		wire.Uint32(wire.VendorID, wire.Vendor(0)), wire.Text(wire.ProductName, hostile), wire.Uint32(wire.AuthApplicationID, wire.AppSIP)))
	named := DialRaw(t, node.Diameter, hostile)
	Equal(t, "the CEA for a name that is markup", named.Ask(named.CER(wire.Uint32(wire.AuthApplicationID, wire.AppSIP))).Result(), wire.InvalidAVPValue)
	b.shows("peers", "client.example.com", hostile)
	b.do(chromedp.Evaluate(`document.querySelector("#pools a").focus()`, nil))
	locators[2].Kill()
	west.Kill()
	b.shows("health", "Needs attention", "sl3.example.com", "shard west: ", "pool west: ")
	b.shows("nodes", "unreachable")
	b.holds("the focus to outlive a refresh", `document.activeElement.matches("#pools a")`)
	b.inspect("trouble")
	locators[1].Kill()
	b.shows("health", "quorum")
	node.Kill()
	b.shows("trouble", "may be old")
}

func TestBrowsingTheTable(t *testing.T) {
	locators, _ := deployment(t)
	node, hostileAOR := locators[0], "sip:"+url.PathEscape(hostile)+"@example.com"
	const rule, name = "sip:a!.*<b>!@example.com", "<b>bold</b>"
	node.Feed(harness.Password, "subscriber", "add", name, "--aor", hostileAOR, "--password-stdin").OK()
	node.CLI("map", "set", "tel:+15550*", "aaa://hss3.example.com").OK()
	node.CLI("map", "set", rule, "east").OK()
	node.CLI("map", "import", harness.WriteFile(t, "<img src=x>.csv", "tel:+4420,east\n")).OK()
	node.CLI("route", "set", "example.net", "redirect", "west").OK()
	node.CLI("route", "set", "example.org", "redirect", "east").OK()

	b := open(t, node)
	b.follow("Look-up")
	b.enter("identity", "<sip:+1-555-0100@example.org;user=phone>")
	b.shows("lookup", "narrowest number rule", "tel:+15550*", "aaa://hss3.example.com")
	b.enter("identity", hostile)
	b.shows("lookup", "No answer")
	b.enter("identity", hostileAOR)
	b.shows("lookup", "an entry of its own", "Subscriber "+name)
	b.inspect("lookup")

	b.follow("Entries")
	b.follow("Next page")
	b.shows("entries", "First page")
	b.enter("server", hostile)
	b.shows("entries", "pool")
	b.holds("no rows", `!document.querySelector("tbody")`)
	b.enter("server", "")
	b.holds("rows", `document.querySelector("tbody")`)
	b.enter("search", "<B>")
	b.shows("entries", "user:"+name)
	b.holds("only those", `document.querySelectorAll("tbody tr").length === 3`)
	b.inspect("entries")

	var shared string
	b.do(chromedp.Location(&shared))
	other := open(t, node)
	other.do(chromedp.Evaluate(fmt.Sprintf("location.href = %q; location.reload()", shared), nil))
	other.shows("entries", "user:"+name)

	b.follow("Rules")
	b.shows("rules", "tel:+15550*", "<b>")
	b.inspect("rules")
	b.follow("Routes")
	b.shows("routes", "example.org any redirect east")
	b.enter("search", "NET")
	b.matches("routes", `Pool example.net any redirect west$`)
	b.inspect("routes")
	b.follow("History")
	b.shows("history", "anonymous at 127.0.0.1", "route example.net", "tel:+4420 nothing → east, by import of <img src=x>.csv", name)
	b.inspect("history")
	b.follow("tel:+4420")
	b.holds("only its lines", `document.querySelectorAll("tbody tr").length === 1`)
	b.do(chromedp.Evaluate("history.back()", nil))
	b.shows("history", "route example.net")
	b.follow("Subscribers")
	b.shows("subscribers", "yes sip:registrar.example.com")
	b.enter("search", "bold")
	b.matches("subscribers", `SIP server <b>bold</b> \S+ no$`)
	b.inspect("subscribers")
}

func TestServerConsoleWithTokens(t *testing.T) {
	const admin, read = "an-admin-token-for-the-test", "a-read-token-for-the-test"
	adminFile := harness.WriteFile(t, "admin", admin)
	node := harness.Server(t, "--admin-token-file", adminFile, "--read-token-file", harness.WriteFile(t, "read", read))
	node.AddSubscriber("alice", "--token-file", adminFile)
	Check(t, harness.NewSIPServer(t, "registrar", sipclient.Options{}, node.URI()).Enrol(t.Context(), "alice"))
	b := open(t, node)
	b.enter("token", "not-a-token-of-this-node")
	b.shows("trouble", "the token is not known")
	b.enter("token", read)
	b.shows("nodes", "hss.example.com ready")
	b.shows("totals", "1 Subscribers 1 Registered")
	b.inspect("server")
	b.follow("Subscribers")
	b.follow("alice")
	b.shows("lookup", "sip:registrar.example.com")
}

//go:build browser

// Package browser tests the console in headless Chromium. Run it with 'make browser'.
package browser

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"

	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
	"github.com/diameter-slf/slf/sipapp/sipclient"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }

const hostile = `<img src=x onerror=alert(1)><script>alert(2)</script>`

type tab struct {
	t   *testing.T
	ctx context.Context
}

// open fails the test if the page throws, opens a dialog, or asks for anything from elsewhere.
func open(t *testing.T, node *harness.Node) tab {
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.DisableGPU, chromedp.WindowSize(1280, 900),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true))
	ctx, stopBrowser := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, _ = chromedp.NewContext(ctx)
	home, mishaps := "http://"+node.API+"/", &Output{}
	t.Cleanup(func() {
		Check(t, chromedp.Cancel(ctx))
		stopBrowser()
		Equal(t, "what went wrong in the page", mishaps.String(), "")
	})
	chromedp.ListenTarget(ctx, func(event any) {
		switch e := event.(type) {
		case *runtime.EventExceptionThrown:
			Must(fmt.Fprintln(mishaps, e.ExceptionDetails))
		case *page.EventJavascriptDialogOpening:
			Must(fmt.Fprintln(mishaps, "a dialog:", e.Message))
		case *network.EventRequestWillBeSent:
			if !strings.HasPrefix(e.Request.URL, home) && !strings.HasPrefix(e.Request.URL, "data:") {
				Must(fmt.Fprintln(mishaps, "a request for", e.Request.URL))
			}
		}
	})
	Check(t, chromedp.Run(ctx, chromedp.Navigate(home)))
	return tab{t, ctx}
}

func (b tab) do(actions ...chromedp.Action) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, Patience)
	defer cancel()
	Check(b.t, chromedp.Run(ctx, actions...))
}

func (b tab) matches(id, pattern string) {
	b.t.Helper()
	Eventually(b.t, id+" to show "+pattern, func() error {
		var text string
		if b.do(chromedp.Text(id, &text, chromedp.ByID)); !regexp.MustCompile(pattern).MatchString(text) {
			return fmt.Errorf("it shows %q", text)
		}
		return nil
	})
}

func (b tab) shows(id string, parts ...string) {
	b.t.Helper()
	for _, part := range parts {
		b.matches(id, regexp.QuoteMeta(part))
	}
}

func (b tab) enter(id, text string) {
	b.t.Helper()
	b.do(chromedp.WaitVisible(id, chromedp.ByID), chromedp.Evaluate(fmt.Sprintf("document.getElementById(%q).value = ''", id), nil), chromedp.SendKeys(id, text+"\r", chromedp.ByID))
}

func (b tab) screenshot(name string) {
	var png []byte
	b.do(chromedp.FullScreenshot(&png, 100))
	Check(b.t, os.WriteFile(filepath.Join(cmp.Or(os.Getenv("TEST_SLF_SCREENSHOTS"), b.t.TempDir()), name), png, 0o644))
}

func TestLocatorConsole(t *testing.T) {
	nodes := harness.NewCluster(t, "locator", "sl%d.example.com", 3).Found()
	nodes.AwaitRoles(3, 0)
	node, hostileAOR := nodes[0], "sip:"+url.PathEscape(hostile)+"@example.com"
	node.CLI("pool", "set", "east", "aaa://hss1.example.com", "aaa://hss2.example.com").OK()
	node.CLI("map", "set", hostileAOR, "east", "--user", "<b>bold</b>").OK()
	node.CLI("map", "set", "tel:+15550*", "aaa://hss3.example.com").OK()
	p := DialRaw(t, node.Diameter, "client.example.com")
	p.Ask(p.Request(wire.AppBase, wire.CapabilitiesExchange, wire.Address(wire.HostIPAddress, netip.MustParseAddr("127.0.0.1")),
		wire.Uint32(wire.VendorID, wire.Vendor(0)), wire.Text(wire.ProductName, hostile), wire.Uint32(wire.AuthApplicationID, wire.AppSIP)))
	named := DialRaw(t, node.Diameter, hostile)
	Equal(t, "the CEA for a name that is markup", named.Ask(named.CER(wire.Uint32(wire.AuthApplicationID, wire.AppSIP))).Result(), wire.InvalidAVPValue)
	harness.Start(t, harness.Binary, "bench", "--peer", node.URI(), "--aor", "tel:+1555##", "--count", "12", "--duration", "1m")

	b := open(t, node)
	b.shows("nodes", "sl1.example.com\tready", "sl3.example.com\tready", "leader")
	b.shows("pools", "east\t1\t1", "aaa://hss2.example.com")
	b.shows("peers", "client.example.com", hostile)
	b.matches("legend", `redirected [1-9].*\ssucceeded 0\srefused [1-9]`)
	b.enter("identity", "<sip:+1-555-0100@example.org;user=phone>")
	b.shows("explanation", "narrowest number rule", "tel:+15550*", "aaa://hss3.example.com")
	b.enter("identity", hostile)
	b.shows("explanation", "No answer")
	b.enter("identity", hostileAOR)
	b.shows("explanation", "an entry of its own", "<b>bold</b>")
	nodes[2].Kill()
	b.shows("nodes", "unreachable")
	var injected int
	b.do(chromedp.Evaluate(`document.querySelectorAll("body img, body script, body b").length`, &injected))
	Equal(t, "elements made from users' text", injected, 0)
	b.screenshot("console.png")
	b.do(chromedp.EmulateViewport(420, 800), emulation.SetEmulatedMedia().WithFeatures([]*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: "dark"}}))
	b.screenshot("console-narrow.png")
	node.Kill()
	b.shows("trouble", "may be old")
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
	b.shows("nodes", "hss.example.com\tready")
	b.enter("identity", "alice")
	b.shows("explanation", "sip:registrar.example.com")
	b.screenshot("console-server.png")
}

//go:build browser

// Package browser tests the console in headless Chromium. Run it with 'make browser'.
package browser

import (
	"cmp"
	"context"
	"fmt"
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

	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }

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
		b.do(chromedp.Evaluate(fmt.Sprintf(`document.getElementById(%q)?.innerText ?? ""`, id), &text))
		if !regexp.MustCompile(`(?s)` + pattern).MatchString(strings.Join(strings.Fields(text), " ")) {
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

func (b tab) holds(what, expression string) {
	b.t.Helper()
	Eventually(b.t, what, func() error {
		var holds bool
		b.do(chromedp.Evaluate("Boolean("+expression+")", &holds))
		return Want(holds, true)
	})
}

// follow goes to a link as a keyboard does.
func (b tab) follow(text string) {
	b.t.Helper()
	const maxStops = 300
	b.holds("a link "+text, fmt.Sprintf("[...document.links].some(a => a.textContent === %q)", text))
	for range maxStops {
		var focused string
		b.do(chromedp.KeyEvent("\t"), chromedp.Evaluate(`document.activeElement.href ? document.activeElement.textContent : ""`, &focused))
		if focused == text {
			b.do(chromedp.KeyEvent("\r"))
			return
		}
	}
	b.t.Fatalf("the tab key does not reach %q", text)
}

// inspect checks the view for markup and, on a phone in dark mode, for what sticks out. It keeps a picture of both.
func (b tab) inspect(name string) {
	b.t.Helper()
	scheme := func(value string) chromedp.Action {
		return emulation.SetEmulatedMedia().WithFeatures([]*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: value}})
	}
	b.holds("no element made from users' text", `!document.querySelector("body img, body script, body b")`)
	b.screenshot("console-" + name + ".png")
	b.do(chromedp.EmulateViewport(390, 800), scheme("dark"))
	b.holds("all to fit a phone", `[...document.querySelectorAll("body *:not(svg *)")].every(e => e.getBoundingClientRect().right <= 390)`)
	b.holds("charts to be drawn for it", `[...document.querySelectorAll("svg")].every(e => e.viewBox.baseVal.width < 390)`)
	b.holds("a dark page", `getComputedStyle(document.body).backgroundColor === "rgb(21, 24, 29)"`)
	b.screenshot("console-" + name + "-narrow.png")
	b.do(chromedp.EmulateViewport(1280, 900), scheme("light"))
}

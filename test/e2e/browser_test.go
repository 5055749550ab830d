//go:build browser

package e2e

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/relsync/relsync/test/rig"
)

var screenshots = flag.String("screenshots", "", "folder for a picture of each page of the console, light and dark")

// browser is headless Chromium. It can reach nothing but loopback.
type browser struct {
	t   *testing.T
	ctx context.Context
}

func newBrowser(t *testing.T) browser {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, append(chromedp.DefaultExecAllocatorOptions[:], chromedp.NoSandbox, chromedp.WindowSize(1280, 860),
		chromedp.WSURLReadTimeout(time.Minute), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	if err := chromedp.Do(ctx); err != nil {
		t.Fatalf("this test needs Chromium: %v", err)
	}
	return browser{t, ctx}
}

func do[T any](b browser, action chromedp.Action[T]) T {
	b.t.Helper()
	result, err := chromedp.Run(b.ctx, action)
	rig.Must(b.t, err)
	return result
}

func (b browser) open(address string) browser {
	b.t.Helper()
	do(b, chromedp.Navigate(address))
	return b
}

// press uses a link or a button by keyboard.
func (b browser) press(selector string) browser {
	b.t.Helper()
	_, err := chromedp.RunResponse(b.ctx, chromedp.Evaluate[chromedp.Void](fmt.Sprintf("document.querySelector(%q).focus()", selector)), chromedp.KeyEvent("\r"))
	rig.Must(b.t, err)
	return b
}

func (b browser) fill(name, value string) browser {
	b.t.Helper()
	do(b, chromedp.Evaluate[string](fmt.Sprintf("document.querySelector('input[name=%s]').value = %q", name, value)))
	return b
}

// shows waits until some part of the page has each text, without loading it again.
func (b browser) shows(selector string, texts ...string) browser {
	b.t.Helper()
	rig.Eventually(b.t, selector, func() error {
		shown, err := chromedp.Run(b.ctx, chromedp.Evaluate[string](fmt.Sprintf("[...document.querySelectorAll(%q)].map(e => e.textContent).join()", selector)))
		for _, text := range texts {
			if err == nil && !strings.Contains(shown, text) {
				err = fmt.Errorf("no %q in %.3000s", text, strings.Join(strings.Fields(shown), " "))
			}
		}
		return err
	})
	return b
}

// look checks that the page has its style and none of a user's markup, and takes its picture if asked.
func (b browser) look(name string) browser {
	b.t.Helper()
	if !do(b, chromedp.Evaluate[bool](`getComputedStyle(document.body).margin == "0px" && !document.querySelector("img") && document.documentElement.scrollWidth <= innerWidth`)) {
		b.t.Errorf("page %s has no style, has markup of a user's, or is too wide", name)
	}
	for _, scheme := range []string{"dark", "light"} {
		if *screenshots != "" {
			_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}})
			rig.Must(b.t, errors.Join(err, os.WriteFile(filepath.Join(*screenshots, name+"-"+scheme+".png"), do(b, chromedp.FullScreenshot(100)), 0o644)))
		}
	}
	return b
}

const markup = `<img src=x onerror=alert(1)>`

func TestTheConsoleFromADeadRevocationToItsRetry(t *testing.T) {
	r, _ := startDocuments(t)
	r.Worker()
	console, address := r.Console()
	base, b := "http://"+console.Address, newBrowser(t)
	b.open(base+"/letters").shows("h1", "no token").look("refused")
	b.open(address).shows("h1", "Access is up to date").shows("table", "active", "standby")
	b.press("a[href='/letters']").shows("main", "There are no dead letters").look("none")

	b.open(base)
	for i := range 60 {
		r.Publish(from("docs", happened("document.printed", fmt.Sprint("report-", i), "")))
	}
	r.Publish(from("docs", happened("document.created", "-", `"document":{"id":"memo","owner":{"email":"ann@example.com"}}`)))
	r.Apply(from("docs", happened("document.moved", "-", `"document":{"id":"plan","folder":{"id":"HR only"}}`)))
	b.shows("h1", "Access is not up to date").look("overview")
	b.press("#triage").shows(".cause", "access left standing by 1", "60 letters").look("causes")
	b.press(".urgent .open").shows("mark", `"id": "HR only"`).shows(".banner", "document:plan#parent@folder:1042").look("letter")

	apply(r, strings.Replace(readExample(t, "documents/mappings.yaml"), "[user]", "[user, folder]", 1))
	b.press("#retry").shows(".removed", "folder:1042").shows(".added", "folder:HR=20only").look("preview")
	r.Run(0, "can", "user:bob@example.com", "view", "document:plan")
	b.press("#confirm").shows("#done", "1 applied").look("job")
	r.Run(3, "can", "user:bob@example.com", "view", "document:plan")
	b.open(base).shows("h1", "Access is up to date")

	b.open(base+"/letters").press(".open").shows("h1", "60 letters").look("list").press("a[rel=next]").shows(".letter", "19,18")
	b.press("a[href^='/drop']").fill("note", markup).look("drop")
	r.Apply(from("docs", happened("document.printed", "unseen", "")))
	b.press("#confirm").shows("#done", "60 dropped")
	r.Run(0, "dlq", "list").Has("2 dead letters: 1 missing_field, 1 unmapped")
	b.open(base+"/letters/18").shows("dl", markup, "(console)").look("dropped")
	b.open(base+"/letters?event_type=*.created").press(".open").shows("mark", `"document": {`, "lacks folder")

	b.press("nav a[href='/resource']").fill("id", "document:plan").press("form button").shows(".timeline", "retry of", "− document:plan#parent@folder:1042").look("resource")
	b.press(".drawing a[href*=ann]").shows("h1", "user:ann@example.com").shows(".drawing", "document:plan", "owner")
	b.press("nav a[href='/check']").fill("subject", "user:dee@example.org").fill("action", "view").fill("resource", "document:3f2b8c1e-7d54-4a0b-9e61-5c8a2f0d4b97")
	b.press("form button").shows("#answer", "Allowed").shows(".tree", "user:*")
	b.fill("subject", "user:bob@example.com").fill("resource", "document:plan").press("form button").shows(".missing", "is not in viewer").look("check")
	b.fill("action", "veiw").press("form button").shows(".banner", `did you mean "view"?`)
	b.press("nav a[href='/policy']").shows(".drawing", "folder", "banned").look("policy")
	b.press(".version").shows(".added", "+escapeIds: [user, folder]").look("version")

	last := r.Apply(from(markup, happened(markup, markup, `"a":"`+markup+`"`)), shared("plan", markup, "")).Last
	for _, path := range []string{"/letters", fmt.Sprint("/letters/", last-1), "/resource?id=user:" + markup, "/check?action=view&resource=document:plan&subject=user:" + markup} {
		b.open(base+path).shows("main", markup).look("markup")
	}
	b.open(base)
	r.SpiceDB.Kill()
	b.shows("main", "SpiceDB is unavailable").look("outage")
}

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

package console

import (
	"bytes"
	"context"
	"crypto/sha256"
	"embed"
	"encoding/base64"
	"errors"
	"fmt"
	"html/template"
	"net/http"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/operations/triage"
	"github.com/relsync/relsync/internal/stores/eventlog"
)

var (
	//go:embed pages/*.html
	pages embed.FS
	//go:embed pages/style.css
	style string
	//go:embed pages/live.js
	script string
)

// view renders pages. Each has the style and the script in it, so that there is nothing else to serve.
type view struct {
	templates *template.Template
	security  string
}

func newView() *view {
	digest := func(s string) string {
		sum := sha256.Sum256([]byte(s))
		return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
	}
	return &view{
		security: "default-src 'none'; style-src " + digest(style) + "; script-src " + digest(script) +
			"; img-src data:; connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
		templates: template.Must(template.New("").Funcs(template.FuncMap{
			"style":  func() template.CSS { return template.CSS(style) },
			"script": func() template.JS { return template.JS(script) },
			// Escaping keeps markup out. This also shows what would be invisible, or would turn the text around.
			"text":   func(s string) string { return text.Printable(text.Cut(s, 2000)) },
			"number": func(n any) string { return thousands(fmt.Sprint(n)) },
			"count": func(n int, noun string) string {
				return thousands(fmt.Sprint(n)) + strings.TrimPrefix(text.Count(n, noun), fmt.Sprint(n))
			},
			"ago":       humanize.Time,
			"bytes":     humanize.IBytes,
			"stamp":     func(t time.Time) string { return t.UTC().Format(time.RFC3339) },
			"words":     func(s string) string { return strings.ReplaceAll(s, "_", " ") },
			"unrevoked": triage.UnrevokedAccess,
			"first":     firstLines,
		}).ParseFS(pages, "pages/*.html")),
	}
}

func thousands(digits string) string {
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}

func firstLines(lines []string) []string {
	const shown = 25
	if len(lines) <= shown {
		return lines
	}
	return append(lines[:shown:shown], fmt.Sprintf("and %d more", len(lines)-shown))
}

// page is what a handler gives: a template with its data, or somewhere else to go.
type page struct {
	Title, Section string
	template       string
	data           any
	status         int
	redirect       string
	// Live makes the browser fetch it again and again.
	Live bool
}

type handler func(*http.Request) (page, error)

// problem is an error with words for a page.
type problem struct {
	status                 int
	Title, Advice, Details string
}

func (p problem) Error() string { return p.Title }

func notFound(*http.Request) (page, error) {
	return page{}, problem{status: http.StatusNotFound, Title: "There is no such page", Advice: "The links above lead to all that there are."}
}

func problemOf(err error) problem {
	switch known, ok := errors.AsType[problem](err); {
	case ok:
		return known
	case errors.Is(err, triage.ErrNotDead):
		return problem{http.StatusNotFound, "There is no such dead letter", "Someone may have dealt with it since.", err.Error()}
	case errors.Is(err, eventlog.ErrNoLog):
		return problem{http.StatusServiceUnavailable, "There is no deployment here yet", "Start a worker, or run relsync policy apply. If one runs, check --name and --nats-url.", err.Error()}
	}
	return problem{http.StatusServiceUnavailable, "That cannot be read just now", "NATS or SpiceDB may be away. Events wait in the log meanwhile. Try again in a moment.", err.Error()}
}

func (c *Console) serving(handle handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), pageTimeout)
		defer cancel()
		p, err := handle(r.WithContext(ctx))
		if err != nil {
			trouble := problemOf(err)
			p = page{Title: trouble.Title, Section: p.Section, template: "problem", data: trouble, status: trouble.status}
		}
		if p.redirect != "" {
			http.Redirect(w, r, p.redirect, http.StatusSeeOther)
			return
		}
		c.render(w, p, true)
	})
}

// refuse tells a stranger nothing of the deployment.
func (c *Console) refuse(w http.ResponseWriter, status int, title, advice string) {
	c.render(w, page{Title: title, template: "problem", data: problem{Title: title, Advice: advice}, status: status}, false)
}

func (c *Console) render(w http.ResponseWriter, p page, admitted bool) {
	var main, whole bytes.Buffer
	err := c.view.templates.ExecuteTemplate(&main, p.template, p.data)
	layout := struct {
		page
		Main               template.HTML
		Name               string
		Admitted, ReadOnly bool
		Now                reading
	}{p, template.HTML(main.String()), c.Name, admitted, c.ReadOnly, c.monitor.last()}
	if err = errors.Join(err, c.view.templates.ExecuteTemplate(&whole, "layout", layout)); err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(max(p.status, http.StatusOK))
	_, _ = whole.WriteTo(w)
}

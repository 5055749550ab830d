package e2e

import (
	"fmt"
	"io"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/relsync/relsync/test/rig"
)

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

func TestTheConsoleLetsOnlyItsOwnBrowserIn(t *testing.T) {
	r := start(t, rig.Options{})
	r.Worker()
	r.Apply("{")
	console, address := r.Console()
	readOnly, readOnlyAddress := r.Console("--read-only")
	visitor := r.Visitor(address)
	try := func(client *http.Client, console *rig.Process, status int, call, body string, headers ...string) string {
		t.Helper()
		method, path, _ := strings.Cut(call, " ")
		request, _ := http.NewRequestWithContext(t.Context(), method, "http://"+console.Address+path, strings.NewReader(body))
		request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		for pair := range slices.Chunk(headers, 2) {
			request.Header.Set(pair[0], pair[1])
		}
		request.Host = request.Header.Get("Host")
		response, err := client.Do(request)
		rig.Must(t, err)
		defer func() { _ = response.Body.Close() }()
		page, _ := io.ReadAll(response.Body)
		if response.StatusCode != status || !strings.HasPrefix(response.Header.Get("Content-Security-Policy"), "default-src 'none'") {
			t.Errorf("%s %v: status %d, want %d; %v", call, headers, response.StatusCode, status, response.Header)
		}
		return string(page)
	}
	for _, path := range []string{"/", "/?token=wrong", "/letters", "/letters/2", "/retry", "/resource?id=loadbal-a", "/check", "/policy", "/policy/1", "/nothing"} {
		try(http.DefaultClient, console, 401, "GET "+path, "")
	}
	for path, status := range map[string]int{"/letters/2": 200, "/letters/1": 404, "/letters/x": 404, "/policy/1": 200, "/policy/9": 404, "/jobs/x": 404, "/nothing": 404, "/resource?id=*": 400, "/resource?id=loadbal-a": 200} {
		try(visitor, console, status, "GET "+path, "")
	}
	try(visitor, console, 403, "GET /?"+strings.Split(address, "?")[1], "", "Host", "example.com")
	try(visitor, readOnly, 401, "GET /", "")

	before := written(r)
	form := "through=2&form=" + regexp.MustCompile(`name="form" value="(\w+)"`).FindStringSubmatch(try(visitor, console, 200, "GET /drop?sequence=2", ""))[1]
	try(http.DefaultClient, console, 401, "POST /drop?sequence=2", form)
	try(visitor, console, 403, "POST /drop?sequence=2", "through=2")
	try(visitor, console, 403, "POST /drop?sequence=2", form, "Origin", "http://127.0.0.1:1")
	try(visitor, console, 403, "POST /drop?sequence=2", form, "Sec-Fetch-Site", "same-site")
	if page := try(r.Visitor(readOnlyAddress), readOnly, 403, "POST /drop?sequence=2", form); !strings.Contains(page, "read-only") || written(r) != before {
		t.Errorf("something was written, or: %s", page)
	}
	try(visitor, console, 200, "POST /drop?sequence=2", form)
	rig.Eventually(t, "the drop", func() error { return rig.Compare(nil, r.Run(0, "dlq", "list").Lines()[1:]) })
}

func TestDevHasAConsoleAndCountsOlderDeadLetters(t *testing.T) {
	r := offline(t)
	startDev(t, r, "--policy", example("quickstart/policy"), "--events", example("quickstart/events.jsonl")).Stop()
	said := startDev(t, r, "--events", r.WriteFile("one.json", owned("created", "a", "x"))).Output().Has("the log has 1 dead letter").Stderr
	address := regexp.MustCompile(`(http://\S+/)\?token=\w+`).FindStringSubmatch(said)
	response, err := r.Visitor(address[0]).Get(address[1] + "letters")
	rig.Must(t, err)
	defer func() { _ = response.Body.Close() }()
	if page, _ := io.ReadAll(response.Body); !strings.Contains(string(page), "invalid_subject") || strings.Contains(said, "0 dead letters") {
		t.Errorf("%s\n%s", said, page)
	}
}

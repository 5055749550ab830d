package e2e

import (
	"io"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/relsync/relsync/test/rig"
)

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

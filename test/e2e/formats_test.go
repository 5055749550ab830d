package e2e

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/relsync/relsync/test/rig"
)

// These entries are version 1 as it was released. Never edit them.
func TestVersion1OfTheLogOpens(t *testing.T) {
	r := start(t, rig.Options{})
	for _, entry := range []string{
		`import {"version":1,"verb":"add","resource":"loadbal-a","relations":{"owner":["tnntten-x"]}}`,
		`request {"version":1,"verb":"add","resource":"idntgrp-g","relations":{"direct_member":["idntusr-0"]}}`,
		`api {"version":1,"verb":"create","resource":"permrol-r","fields":{"name":"r","resource_id":"tnntten-x"},"relations":{"subject":["idntusr-0"]},"actor":"idntusr-1"}`,
		`event {"subjectID":"unknown-a","eventType":"delete"}`,
		`event {"subjectID":"unknown-b","eventType":"delete"}`,
		`retry {"version":1,"sequence":4,"after":4}`,
		`drop {"version":1,"sequence":5,"after":5}`,
		`import {"version":1,"verb":"add","resource":"loadbal-b","relations":{"owner":["tnntten-x"]},"as_of":7}`,
	} {
		kind, payload, _ := strings.Cut(entry, " ")
		_, err := r.JS.Publish(t.Context(), "relsync.RELSYNC.log."+kind, []byte(payload))
		rig.Must(t, err)
	}
	r.Run(0, "replay", "--yes")
	r.Expect(owner("a", "x"), owner("b", "x"), members("idntgrp-g", "idntusr-", 1)[0], "role:permrol-r#subject@user:idntusr-0")
	if letters := rig.JSON[[]struct{ Sequence, Attempts int }](r.Run(0, "dlq", "list", "--json")); len(letters) != 1 || letters[0].Attempts != 2 {
		t.Errorf("dead letters: %v", letters)
	}
}

// If this fails, the format has changed: it needs a new version, and a migration from this one.
func TestWhatIsStoredIsStillVersion3(t *testing.T) {
	r := start(t, rig.Options{})
	r.Worker()
	r.Apply(rig.Event("deleted", "unknown-a", ""))
	stored := func(stream, subject string) string {
		message, err := r.Stream(stream).GetLastMsgForSubject(t.Context(), subject)
		rig.Must(t, err)
		return string(message.Data)
	}
	tuples, err := r.Export()
	rig.Must(t, err)
	const checkpoint = `{"version":3,"log":"…","sequence":2,"time":…,"batch":"…","step":…,"token":"…","letter_store":"…","letter_keys":1,"letter_revision":1,"dead_letters":1,"last_letter":2,` +
		`"revoking":0,"policy":{"sequence":1,"time":"…Z","digest":"…","by":"…","applied":false},"ledger_store":"…","checked":…}`
	const letter = `{"version":1,"sequence":2,"reason":"unknown_prefix","error":"…","resource":"unknown-a","type":"unknown","source":"test","event_type":"com.example.deleted","time":"…Z","state":"dead","attempts":1,"last_attempt":2,"revokes":[]}`
	r.Run(0, "backup", "backup")
	backup, err := os.ReadFile(filepath.Join(r.Dir, "backup"))
	rig.Must(t, err)
	journal, _, _ := strings.Cut(stored("RELSYNC_JOURNAL", "relsync.RELSYNC.journal.*.0"), "\n")
	for _, format := range [][2]string{
		{tuples[slices.IndexFunc(tuples, rig.IsOwn)], `relsync_cursor:RELSYNC/0#position@relsync_cursor:v2/…/2/…/…/settled/…/…`},
		{stored("RELSYNC", "relsync.RELSYNC.log.policy"), `{"version":2,"policy":"…"}`},
		{stored("KV_RELSYNC_LEDGER", "$KV.RELSYNC_LEDGER.checkpoint"), checkpoint},
		{stored("KV_RELSYNC_LEDGER", "$KV.RELSYNC_LEDGER.l.2"), letter},
		{stored("KV_RELSYNC_DEADLETTERS", "$KV.RELSYNC_DEADLETTERS.2"), letter},
		{journal, `{"previous":"…","checkpoint":{"version":3,"log":"…","sequence":2,…}}`},
		{string(backup[:19]), "relsync snapshot 3\n"},
	} {
		got, want := format[0], format[1]
		if !regexp.MustCompile("^" + strings.ReplaceAll(regexp.QuoteMeta(want), "…", ".*") + "$").MatchString(got) {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

func TestNewerFormatsAreRefused(t *testing.T) {
	r := start(t, rig.Options{})
	_, err := r.JS.Publish(t.Context(), "relsync.RELSYNC.log.api", []byte(`{"version":4}`))
	rig.Must(t, err)
	r.Run(1, "worker", "--listen", rig.FreeAddress(t)).Has("message 1 of the log has format 4", "upgrade")

	_, err = r.JS.Publish(t.Context(), "$KV.RELSYNC_LEDGER.checkpoint", []byte(`{"version":4}`))
	rig.Must(t, err)
	r.Run(1, "status").Has("the ledger has format 4")

	r.Run(1, "restore", "--yes", r.WriteFile("backup", "relsync snapshot 4\n")).Has("has format 4", "upgrade")

	config := r.Stream("RELSYNC").CachedInfo().Config
	config.Metadata["relsync.format"] = "2"
	_, err = r.JS.UpdateStream(t.Context(), config)
	rig.Must(t, err)
	r.Run(1, "status").Has("stream RELSYNC has format 2")
}

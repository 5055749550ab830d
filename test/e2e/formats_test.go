package e2e

import (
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
func TestWhatIsStoredIsStillVersion1(t *testing.T) {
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
	const checkpoint = `{"version":1,"log":"…","sequence":1,"time":…,"batch":"…","step":…,"token":"…","letter_store":"…","dead_letters":1,"last_letter":1}`
	const letter = `"sequence":1,"reason":"unknown_prefix","error":"…","resource":"unknown-a","type":"unknown","time":"…Z","state":"dead","attempts":1,"last_attempt":1}`
	for got, want := range map[string]string{
		tuples[slices.IndexFunc(tuples, rig.IsOwn)]:                   `relsync_cursor:RELSYNC/0#position@relsync_cursor:v1/…/1/…/…/settled/…/…`,
		stored("KV_RELSYNC_LEDGER", "$KV.RELSYNC_LEDGER.checkpoint"):  checkpoint,
		stored("KV_RELSYNC_DEADLETTERS", "$KV.RELSYNC_DEADLETTERS.1"): `{"version":1,` + letter,
		stored("RELSYNC_JOURNAL", "relsync.RELSYNC.journal.*.0"):      `{"previous":"…","checkpoint":` + checkpoint + `,"letters":{"1":{` + letter + `}}`,
	} {
		if !regexp.MustCompile("^" + strings.ReplaceAll(regexp.QuoteMeta(want), "…", ".*") + "$").MatchString(got) {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

func TestNewerFormatsAreRefused(t *testing.T) {
	r := start(t, rig.Options{})
	_, err := r.JS.Publish(t.Context(), "relsync.RELSYNC.log.api", []byte(`{"version":2}`))
	rig.Must(t, err)
	r.Run(1, "worker", "--listen", rig.FreeAddress(t)).Has("message 1 of the log has format 2", "upgrade")

	_, err = r.JS.Publish(t.Context(), "$KV.RELSYNC_LEDGER.checkpoint", []byte(`{"version":2}`))
	rig.Must(t, err)
	r.Run(1, "status").Has("the ledger has format 2")

	config := r.Stream("RELSYNC").CachedInfo().Config
	config.Metadata["relsync.format"] = "2"
	_, err = r.JS.UpdateStream(t.Context(), config)
	rig.Must(t, err)
	r.Run(1, "status").Has("stream RELSYNC has format 2")
}

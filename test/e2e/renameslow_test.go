//go:build postgres

package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/relsync/relsync/test/oracle"
	"github.com/relsync/relsync/test/rig"
)

// The group needs pages and several writes, and the events before the rename are still waiting.
func TestARenameOfALargeRelationBehindABacklog(t *testing.T) {
	r := start(t, rig.Options{})
	r.Run(0, "policy", "apply", "--yes")
	worker := r.Worker()
	members := func(verb, ids string) string { return rig.Event(verb, "idntgrp-a", `"direct_member_ids":[`+ids+`]`) }
	var ids, want []string
	for i := range 2500 {
		ids = append(ids, fmt.Sprintf(`"idntusr-%d"`, i))
		want = append(want, ownMember(fmt.Sprint(i)))
	}
	// The second event is rejected, because the policy has no bots yet.
	r.Apply(members("added", strings.Join(ids, ",")), members("added", `"idntusr-0","idntusr-late","idntbot-b"`))
	r.Touch(member("a", "foreign"), member("a", "revoked"))
	worker.Stop()
	r.Publish(members("removed", `"idntusr-0","idntusr-revoked"`), members("added", `"idntusr-new"`))

	apply(r, strings.ReplaceAll(oracle.Policy(true), "direct_member", "own_member")+memberRename)
	want = append(want[1:], ownMember("foreign"), ownMember("new"))
	r.Expect(want...)

	// The retry is older than the remove, so it leaves user 0 out.
	r.Worker()
	r.Run(0, "dlq", "retry", "--all", "--yes")
	r.Expect(append(want, ownMember("late"), "group:idntgrp-a#own_member@bot:idntbot-b")...)
	r.Run(0, "verify")
}

func TestDevRenamesOnASaveAndAtItsStart(t *testing.T) {
	r := offline(t)
	r.WriteFile("policy/schema.zed", renameSchema)
	r.SetPolicy(renameMappings)
	events := []string{happened("share", "plan", `"team":"eng"`), aboutUser("join", "eng", "ann"), aboutUser("join", "eng", "bob"), aboutUser("ban", "plan", "bob")}
	expectAnswers := func() {
		r.Run(0, "can", "user:ann", "view", "document:plan")
		r.Run(3, "can", "user:bob", "view", "document:plan")
	}
	dev := startDev(t, r, "--policy", "policy", "--events", r.WriteFile("events.jsonl", strings.Join(events, "\n")))
	useNewNames(r)
	dev.AwaitLog("Applied policy")
	expectAnswers()
	dev.Stop()
	useOldNames(r)
	startDev(t, r, "--policy", "policy")
	expectAnswers()
}

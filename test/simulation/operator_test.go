//go:build faults

package simulation

import (
	"bytes"
	"fmt"
	"path/filepath"
	"strings"
)

// operatorActions are the ordinary uses of relsync. None of them may raise an alarm.
var operatorActions = map[string]action{
	"policy-narrow":      changePolicy(setViewersEdit, false),
	"policy-widen":       changePolicy(setViewersEdit, true),
	"policy-prune":       changePolicy(setEditors, false),
	"policy-end-expiry":  changePolicy(setExpiry, false),
	"policy-rename":      changePolicy(setRenamed, true),
	"policy-rename-back": changePolicy(setRenamed, false),
	"policy-roll-back":   func(w *world) { w.apply(w.previousPolicy) },
	"policy-overtaken":   (*world).applyWhileAnotherAsks,
	"schema":             func(w *world) { w.operate("schema", "--yes") },
	"replay":             func(w *world) { w.operate("replay", "--yes") },
	"verify":             func(w *world) { w.operate("verify") },
	"repair":             func(w *world) { w.operate("verify", "--repair") },
	"compact":            func(w *world) { w.operate("compact", "--keep", "0s", "--yes") },
	"snapshot":           func(w *world) { w.operate("snapshot") },
	"backup":             func(w *world) { w.backUp(); w.backUpSpiceDB() },
	"import":             func(w *world) { w.otherWriterAdds(); w.operate("import", "--yes") },
	"reconcile":          (*world).reconcile,
	"dlq-retry":          (*world).retryLetters,
	"dlq-drop":           (*world).dropLetters,
}

// A setting is one thing that a policy has or lacks.
type setting func(p policy, on bool) policy

var settings = []setting{setViewersEdit, setEditors, setExpiry, setRenamed}

func setViewersEdit(p policy, on bool) policy {
	p.ViewersEdit = on
	return p
}

func setEditors(p policy, on bool) policy {
	p.Editors = on
	return p
}

func setExpiry(p policy, on bool) policy {
	p.Expiry = on
	return p
}

func setRenamed(p policy, on bool) policy {
	p.Viewer = viewer
	if on {
		p.Viewer = otherViewerName
	}
	return p
}

// flipped returns the policy with a setting the other way.
func (p policy) flipped(set setting) policy { return set(p, set(p, true) != p) }

// changePolicy turns a setting on or off. If it is that way already, it first turns it the other way.
func changePolicy(set setting, on bool) action {
	return func(w *world) {
		if set(w.oracle.policy, on) == w.oracle.policy {
			w.apply(set(w.oracle.policy, !on))
			w.judge()
			w.someEvents()
			w.judge()
		}
		w.apply(set(w.oracle.policy, on))
	}
}

// applyArguments writes a policy's files, and returns the command that applies them.
func (w *world) applyArguments(p policy, flags ...string) []string {
	folder := fmt.Sprintf("policy-%t-%t-%t-%s-%s", p.Editors, p.Expiry, p.ViewersEdit, p.Viewer, p.FormerViewer)
	w.WriteFile(filepath.Join(folder, "schema.zed"), p.render(schemaTemplate))
	w.WriteFile(filepath.Join(folder, "mappings.yaml"), p.render(mappingsTemplate))
	return append([]string{"policy", "apply", folder, "--prune"}, flags...)
}

func (w *world) apply(p policy) {
	p = p.following(w.oracle.policy)
	if w.oracle.policy.Expiry && !p.Expiry {
		w.await("the short invitations to end", func() bool { return !w.service.hasShortInvitations() })
	}
	w.guarded(func(listed *listing) {
		listed.add(w.runAmongEvents([]int{0}, w.applyArguments(p, "--yes")...))
		w.noteApplied(p)
	})
}

func (w *world) noteApplied(p policy) {
	w.T.Logf("  the policy is now %+v", p)
	if p != w.oracle.policy {
		w.previousPolicy = w.oracle.policy
	}
	w.oracle.applied(p)
}

// applyWhileAnotherAsks finishes one policy apply while another waits at its prompt. The one that
// waited may then fail, and if so it must have changed nothing.
func (w *world) applyWhileAnotherAsks() {
	current := w.oracle.policy
	slow := current.flipped(pick(w.random, settings)).following(current)
	process, confirm := w.startAtPrompt(w.applyArguments(slow, "--json")...)
	w.apply(current.flipped(pick(w.random, settings)))
	w.judge()
	w.guarded(func(listed *listing) {
		confirm()
		if process.Wait() == 0 {
			w.noteApplied(slow)
		}
		listed.add(process.Output())
	})
}

// backup is a file of relsync backup, and what it holds.
type backup struct {
	file   string
	log    logContents
	policy policy
	// changes counts those that the service had made by then.
	changes int
}

func (w *world) backUp() {
	file := fmt.Sprint("backup-", len(w.backups))
	w.Run(0, "backup", file)
	w.backups = append(w.backups, backup{file, w.oracle.log.clone(), w.oracle.policy, len(w.service.changes)})
}

// reconcile corrects the documents' viewers and bans by an export of the truth.
func (w *world) reconcile() {
	// An event that is on its way would count as newer than the export.
	w.channel.flush()
	asOf := w.awaitApplied().Last

	export := [][]byte{w.exportTheirDocument()}
	for _, document := range documents {
		if !w.service.deleted[document] {
			c := w.service.restate(document)
			export = append(export, encode(c))
			w.oracle.tell(c)
		}
	}
	file := w.WriteFile("export.jsonl", string(bytes.Join(export, []byte("\n"))))
	w.operate("reconcile", file, "--type", "document", "--as-of", fmt.Sprint(asOf), "--max-deletes", "10000", "--yes")
}

// exportTheirDocument keeps a reconcile from deleting the other writer's document, once that is imported.
func (w *world) exportTheirDocument() []byte {
	var viewers []string
	for _, t := range w.foreign {
		if t.resource == theirDocument {
			viewers = append(viewers, t.subject)
		}
	}
	return encode(newService(w.random).save(theirDocument, viewers, nil))
}

func (w *world) retryLetters() {
	const stillFailing = 3
	w.guarded(func(listed *listing) {
		listed.add(w.runAmongEvents([]int{0, stillFailing}, "dlq", "retry", "--all", "--yes"))
	})
}

func (w *world) dropLetters() {
	var sequences []string
	for _, l := range w.letters() {
		if l.raisesAlarm() || oneIn(w.random, 3) {
			sequences = append(sequences, fmt.Sprint(l.Sequence))
			w.oracle.log.dropped[w.oracle.log.at(l.Sequence)] = true
		}
	}
	if len(sequences) > 0 {
		w.T.Logf("  dropping %s", strings.Join(sequences, ", "))
		w.operate(append([]string{"dlq", "drop", "--yes"}, sequences...)...)
	}
}

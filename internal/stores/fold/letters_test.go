package fold_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/policylog"
)

const kim, lou, bot = `"idntusr-kim"`, `"idntusr-lou"`, `"idntbot-x"`

func event(id, verb string, members ...string) []byte {
	const format = `{"specversion":"1.0","id":%q,"source":"s","type":%q,"subject":"idntgrp-g",` +
		`"data":{"direct_member_ids":[%s]}}`
	return fmt.Appendf(nil, format, id, verb, strings.Join(members, ","))
}

func (w *worker) expect(members ...string) {
	w.t.Helper()
	var got []string
	for _, tuple := range w.tuples() {
		got = append(got, `"`+tuple[strings.LastIndexByte(tuple, ':')+1:]+`"`)
	}
	if !slices.Equal(got, members) {
		w.t.Errorf("the members are %v, want %v", got, members)
	}
}

func TestALetterListsWhatItLeavesStanding(t *testing.T) {
	w := newWorker(t)
	w.send(nil, event("1", "create", kim, lou))
	ordinary := w.send(nil, event("2", "add", bot))
	revoking := w.send(nil, event("3", "update", bot))
	partial := w.send(nil, event("4", "remove", kim, bot))
	if letter := w.letter(ordinary); letter.Revoking() {
		t.Errorf("an add raises an alarm: %+v", letter)
	}
	if letter := w.letter(partial); letter.Revoking() || !letter.PartlyApplied {
		t.Errorf("a remove did not apply as far as it could: %+v", letter)
	}
	standing := []string{"ns/group:idntgrp-g#direct_member@ns/user:idntusr-lou"}
	if letter := w.letter(revoking); !slices.Equal(letter.Revokes, standing) || w.checkpoint.Revoking != 1 {
		t.Errorf("got %+v at %+v", letter, w.checkpoint)
	}
	w.send(nil, []byte(`{"subjectID":"idntusr-lou","eventType":"delete"}`))
	if w.checkpoint.Revoking != 0 || w.checkpoint.DeadLetters != 3 {
		t.Errorf("with nothing left standing: %+v", w.checkpoint)
	}
	hidden := w.send(nil, []byte(`{"subjectID":"idntgrp-g","eventType":"remove"}`))
	if !w.letter(hidden).Revoking() {
		t.Errorf("a remove that names nothing raises no alarm: %+v", w.letter(hidden))
	}
}

func TestAFailedRetryChangesNothingForTheNext(t *testing.T) {
	w := newWorker(t)
	w.send(nil, event("1", "create", kim))
	letter := w.send(nil, event("2", "update", bot))
	w.retry(letter)
	w.send(nil, event("3", "add", lou))
	w.retry(letter)
	w.preparer.Policy = widePolicy
	w.retry(letter)
	w.expect(bot, lou)
}

func TestADroppedEventStaysDropped(t *testing.T) {
	w := newWorker(t)
	w.drop(w.send(nil, event("1", "add", kim, bot)))
	for _, policy := range []*policylog.Version{narrowPolicy, widePolicy} {
		w.preparer.Policy = policy
		w.send(nil, event("1", "add", kim, bot))
	}
	w.expect()
	if w.checkpoint.DeadLetters != 0 {
		t.Errorf("the copy made a letter: %+v", w.checkpoint)
	}
}

func TestACopyOfADeadLetterTakesItsPlace(t *testing.T) {
	w := newWorker(t)
	letter := w.send(nil, event("1", "add", kim, lou, bot))
	w.send(nil, event("2", "remove", kim))
	w.preparer.Policy = widePolicy
	w.send(nil, event("1", "add", kim, lou, bot))
	w.expect(bot, lou)
	w.retry(letter)
	if w.letter(letter).State != deadletter.Resolved {
		t.Errorf("got %+v", w.letter(letter))
	}
}

// So many subjects are not kept decoded, which must not lose what links them to the group.
func TestADeleteFindsAMemberOfALargeEvent(t *testing.T) {
	w := newWorker(t)
	members := make([]string, 1500)
	for i := range members {
		members[i] = fmt.Sprintf(`"idntusr-%04d"`, i)
	}
	w.send(nil, event("1", "create", members...))
	w.send(nil, event("2", "update", members[100:]...))
	w.send(nil, []byte(`{"subjectID":"idntusr-1499","eventType":"delete"}`))
	w.expect(members[100:1499]...)
	w.send(nil, event("3", "update", members...))
	w.expect(members[:1499]...)
}

package fold_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/relsync/relsync/internal/stores/deadletter"
)

const kim, lou, bot = `"idntusr-kim"`, `"idntusr-lou"`, `"idntbot-x"`

func event(id, verb string, members ...string) []byte {
	return fmt.Appendf(nil, `{"specversion":"1.0","id":%q,"source":"s","type":%q,"subject":"idntgrp-g","data":{"direct_member_ids":[%s]}}`, id, verb, strings.Join(members, ","))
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
	w := newWorker(t, version(false))
	w.send(nil, event("1", "create", kim, lou))
	ordinary, revoking := w.send(nil, event("2", "add", bot)), w.send(nil, event("3", "update", bot))
	partial := w.send(nil, event("4", "remove", kim, bot))
	if w.letter(ordinary).Revoking() || w.letter(partial).Revoking() || !w.letter(partial).PartlyApplied || w.at.Revoking != 1 ||
		!slices.Equal(w.letter(revoking).Revokes, []string{"ns/group:idntgrp-g#direct_member@ns/user:idntusr-lou"}) {
		t.Errorf("got %+v and %+v", w.letter(revoking), w.letter(partial))
	}
	w.send(nil, []byte(`{"subjectID":"idntusr-lou","eventType":"delete"}`))
	if w.at.Revoking != 0 || w.at.DeadLetters != 3 {
		t.Errorf("with nothing left standing: %+v", w.at)
	}
	if blind := w.send(nil, []byte(`{"subjectID":"idntgrp-g","eventType":"remove"}`)); !w.letter(blind).Revoking() {
		t.Errorf("a remove that names nothing raises no alarm: %+v", w.letter(blind))
	}
}

func TestAFailedRetryChangesNothingForTheNext(t *testing.T) {
	w := newWorker(t, version(false))
	w.send(nil, event("1", "create", kim))
	letter := w.send(nil, event("2", "update", bot))
	w.mark(letter, false)
	w.send(nil, event("3", "add", lou))
	w.mark(letter, false)
	w.reader.Policy = version(true)
	w.mark(letter, false)
	w.expect(bot, lou)
}

func TestADroppedEventStaysDropped(t *testing.T) {
	w := newWorker(t, version(false))
	w.mark(w.send(nil, event("1", "add", kim, bot)), true)
	for _, wide := range []bool{false, true} {
		w.reader.Policy = version(wide)
		w.send(nil, event("1", "add", kim, bot))
	}
	if w.expect(); w.at.DeadLetters != 0 {
		t.Errorf("the copy made a letter: %+v", w.at)
	}
}

func TestACopyOfADeadLetterTakesItsPlace(t *testing.T) {
	w := newWorker(t, version(false))
	letter := w.send(nil, event("1", "add", kim, lou, bot))
	w.send(nil, event("2", "remove", kim))
	w.reader.Policy = version(true)
	w.send(nil, event("1", "add", kim, lou, bot))
	w.expect(bot, lou)
	if w.mark(letter, false); w.letter(letter).State != deadletter.Resolved {
		t.Errorf("got %+v", w.letter(letter))
	}
}

// So many subjects are not kept decoded, which must not lose what links them to the group.
func TestADeleteFindsAMemberOfALargeEvent(t *testing.T) {
	w, members := newWorker(t, version(false)), make([]string, 1500)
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

package record_test

import (
	"fmt"
	"testing"

	"github.com/relsync/relsync/internal/core/record"
)

func stamp(position uint64, source, sequence string) record.Stamp {
	return record.Stamp{Position: position, Sequence: record.NewSequence(source, sequence)}
}

func TestWhichEventComesAfter(t *testing.T) {
	for _, c := range []struct {
		name           string
		earlier, later record.Stamp
	}{
		{"by position with no sequence", stamp(1, "a", ""), stamp(2, "a", "")},
		{"by position if only one has a sequence", stamp(1, "a", "9"), stamp(2, "a", "")},
		{"by position across sources", stamp(1, "a", "9"), stamp(2, "b", "1")},
		{"by position for equal sequences", stamp(1, "a", "5"), stamp(2, "a", "05")},
		{"by sequence against the log", stamp(2, "a", "1"), stamp(1, "a", "2")},
		{"digits as numbers", stamp(2, "a", "9"), stamp(1, "a", "10")},
		{"numbers past 64 bits", stamp(2, "a", "99999999999999999999"), stamp(1, "a", "100000000000000000000")},
		{"anything else as text", stamp(2, "a", "v10"), stamp(1, "a", "v9")},
	} {
		if !c.later.After(c.earlier) || c.earlier.After(c.later) {
			t.Errorf("%s: %v is not after %v", c.name, c.later, c.earlier)
		}
	}
}

func TestAWatermarkRemembersEachSource(t *testing.T) {
	mark := record.Watermark{}.With(stamp(10, "a", "5")).With(stamp(20, "b", "1"))
	for _, c := range []struct {
		event   record.Stamp
		tooLate bool
	}{
		{stamp(30, "a", "4"), true},
		{stamp(30, "a", "6"), false},
		{stamp(30, "c", "1"), false},
		{stamp(15, "", ""), true},
		{stamp(15, "b", "2"), false},
		{stamp(20, "", ""), false},
	} {
		if got := mark.After(c.event); got != c.tooLate {
			t.Errorf("%v is too late: %t", c.event, got)
		}
	}
}

func TestAWatermarkNeverGoesBack(t *testing.T) {
	mark := record.Watermark{}.With(stamp(10, "a", "5")).With(stamp(3, "a", "2"))
	if mark.Position != 10 || !mark.Outranks(record.NewSequence("a", "4")) {
		t.Errorf("got %+v", mark)
	}
}

func TestAWatermarkKeepsTheLast64Sources(t *testing.T) {
	var mark record.Watermark
	for i := range uint64(100) {
		mark = mark.With(stamp(i+1, fmt.Sprint(i), "5"))
	}
	remembers := func(source string) bool { return mark.Outranks(record.NewSequence(source, "4")) }
	if len(mark.Sequences) != 64 || remembers("35") || !remembers("36") || !remembers("99") {
		t.Errorf("it has %d sources", len(mark.Sequences))
	}
}

package record_test

import (
	"encoding/hex"
	"errors"
	"reflect"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
)

// releasedBinding is one binding as each release stored it. Every later release must read them all.
var releasedBinding = map[string]string{
	"format 1": "0101010000013a706e3e9343e59d01330000aeefcc90ddad373a01aeefcc90ddad373a03052e686f6d65011074656e616e743a746e6e7474656e2d74010101" +
		"3a706e3e9343e59d0133000004726f6c650110726f6c6576323a7065726d7276322d720101013a706e3e9343e59d01330000077375626a656374011667726f" +
		"75703a69646e746772702d67236d656d6265720101013a706e3e9343e59d0133000000008080d1869080d091ff01008080d1869080d091ff01",
	"format 2": "0236010b726f6c6562696e64696e6701000000000000008080d1869080d091ff01008080d1869080d091ff0106072e626972746873002300010f3265667735687734" +
		"626e67767520333201013a706e3e9343e59d013301072e6772616e7473002700012374656e616e743a746e6e7474656e2d74236772616e7440726f6c6562696e" +
		"64696e673a02052e686f6d650901013a706e3e9343e59d0133011400011074656e616e743a746e6e7474656e2d7406052e7365656e000c000108c629da32c10f" +
		"80230204726f6c650901013a706e3e9343e59d01330114000110726f6c6576323a7065726d7276322d7206077375626a6563740901013a706e3e9343e59d0133" +
		"011a00011667726f75703a69646e746772702d67236d656d626572060000",
}

func decodeHex(t testing.TB, text string) []byte {
	t.Helper()
	data, err := hex.DecodeString(text)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestReleasedRecordsOpen(t *testing.T) {
	for format, text := range releasedBinding {
		stored := decodeHex(t, text)
		r, err := record.Parse("permrbn-b", stored)
		if err != nil {
			t.Fatalf("%s: %v", format, err)
		}
		got := []string{r.Single(record.AttachedTo), r.Single("role"), r.Single("subject")}
		want := []string{"tenant:tnntten-t", "rolev2:permrv2-r", "group:idntgrp-g#member"}
		if !cmp.Equal(got, want) || !r.Known || !r.HasCreate || r.CreatedAt != 1 || len(r.Slot(record.Creates).All()) != 1 {
			t.Errorf("%s: got %v in %+v", format, got, r)
		}
		for size := 1; size < len(stored); size++ {
			if _, err := record.Parse("permrbn-b", stored[:size]); !errors.Is(err, record.ErrDamaged) {
				t.Errorf("%s cut to %d bytes: %v", format, size, err)
			}
		}
	}
}

func TestTheNewestFormatIsWrittenAsItWasReleased(t *testing.T) {
	state := store{"permrbn-b": decodeHex(t, releasedBinding["format 2"])}
	if changes := state.change(t, 2, func(e *record.Edit) { e.Get("permrbn-b") }); len(changes) != 0 {
		t.Errorf("it is written as %x", changes["permrbn-b"])
	}
}

func TestANewerFormatIsRefused(t *testing.T) {
	if _, err := record.Parse("doc", []byte{3}); !errors.Is(err, names.ErrNewerFormat) {
		t.Errorf("got %v", err)
	}
}

func TestEveryFieldIsStored(t *testing.T) {
	mark := record.Watermark{}.With(stamp(7, "a", "3")).With(stamp(8, "b", "x"))
	wantRecord := record.Record{
		ID: "doc", Type: "document", Known: true, KnowsAllTuples: true, Deleted: true, HasCreate: true,
		CreatedAt: 1, RestoredAt: 2, LastAliveAt: 3, Deletes: mark, DeleteClock: -4,
		Format1Fingerprints: []uint64{5}, V1Roles: []string{"permrol-r"},
		Created: record.Signature{Actor: "ann", Time: 6}, Updated: record.Signature{Actor: "bob", Time: 7},
	}
	wantSlot := record.Slot{Name: "viewer", WasReplaced: true, Replaced: mark, Forgotten: mark, IsList: true, MembersLost: true}
	wantMember := record.Member{
		Value: "user:ann", State: record.Deferred, Condition: "[on_call]",
		Edited: true, LastEdit: mark, Requested: true, Indexed: true, DeadLetters: []uint64{9}, MissingBan: true,
		RowCounts: []record.RowCount{{Condition: "[on_call]", Rows: 2}}, CountEpoch: 10,
	}

	state := store{}
	state.change(t, 1, func(e *record.Edit) {
		r := e.Get("doc")
		copyExportedFields(r, &wantRecord)
		slot := r.Slot("viewer")
		copyExportedFields(slot, &wantSlot)
		slot.Put(wantMember)
	})
	got := state.edit().Get("doc")
	exported := cmpopts.IgnoreUnexported(record.Record{}, record.Slot{})
	for _, diff := range []string{
		cmp.Diff(&wantRecord, got, exported),
		cmp.Diff(&wantSlot, got.Slot("viewer"), exported),
		cmp.Diff(wantMember, got.Slot("viewer").Get("user:ann")),
	} {
		if diff != "" {
			t.Errorf("(-want +got):\n%s", diff)
		}
	}
}

func copyExportedFields[T any](to, from *T) {
	source := reflect.ValueOf(from).Elem()
	for i := range source.NumField() {
		if source.Type().Field(i).IsExported() {
			reflect.ValueOf(to).Elem().Field(i).Set(source.Field(i))
		}
	}
}

func TestATupleAndItsPlace(t *testing.T) {
	object := func(typeName, id string) tuple.Object { return tuple.Object{Type: typeName, ID: id} }
	plan := object("document", "document:plan")
	for slot, want := range map[string]tuple.Tuple{
		"owner":              {Resource: object("loadbalancer", "loadbal-a"), Relation: "owner", Subject: object("tenant", "tnntten-t")},
		"viewer~user":        {Resource: plan, Relation: "viewer", Subject: object("user", "user:ann")},
		"viewer~user~*":      {Resource: plan, Relation: "viewer", Subject: object("user", "*")},
		"viewer~team~member": {Resource: plan, Relation: "viewer", Subject: object("team", "team:eng"), SubjectRelation: "member"},
	} {
		place := record.PlaceOf(want)
		if place.Slot != slot || place.Tuple() != want {
			t.Errorf("%s has the place %+v", want.Text(""), place)
		}
		want.Condition.Caveat = tuple.NewCaveat("note", map[string]any{"text": "a @ b # c"})
		if got := record.DecodeTuple(record.EncodeTuple(want, want.Resource.ID), want.Resource.ID); got != want {
			t.Errorf("%s comes back as %s", want.Text(""), got.Text(""))
		}
	}
}

// Whatever a store holds, reading it gives a record or an error.
func FuzzParse(f *testing.F) {
	for _, text := range releasedBinding {
		f.Add(decodeHex(f, text))
	}
	f.Fuzz(func(t *testing.T, stored []byte) {
		_, err := record.Parse("id", stored)
		if err != nil && !errors.Is(err, record.ErrDamaged) && !errors.Is(err, names.ErrNewerFormat) {
			t.Errorf("got %v", err)
		}
	})
}

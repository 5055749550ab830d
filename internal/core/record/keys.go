package record

import (
	"strconv"
	"strings"
)

// Class groups the keys of the state, so that a reader can fetch only those that it needs.
type Class string

// The classes. Records and TuplePages alone give every tuple.
const (
	// Records have the resource's ID as their key.
	Records    Class = "r"
	TuplePages Class = "p"
	// BookkeepingPages are needed only to apply the next event.
	BookkeepingPages Class = "s"
	HistoryPages     Class = "h"
	DeadLetters      Class = "l"
	Blobs            Class = "b"
)

// Key returns the key for a name in a class. No ID holds a #, so no other key can pass for a record's.
func (c Class) Key(name string) string {
	if c == Records {
		return name
	}
	return "#" + string(c) + name
}

// SplitKey is the inverse of Key.
func SplitKey(key string) (class Class, name string) {
	if len(key) < 2 || key[0] != '#' {
		return Records, key
	}
	return Class(key[1:2]), key[2:]
}

// numberedKey returns the key of one page or chunk.
func (c Class) numberedKey(name string, number uint64) string {
	return c.Key(name + "#" + strconv.FormatUint(number, 10))
}

// splitPageKey reads the name of a slot's page, which is id#slot#number.
func splitPageKey(name string) (id, slot string) {
	id, rest, _ := strings.Cut(name, "#")
	slot, _, _ = strings.Cut(rest, "#")
	return id, slot
}

package scratch

import (
	"cmp"
	"slices"
)

// Join passes on each key of a range that any of the spaces has, with the value in each, which is nil where it was never set.
func Join(spaces []*Space, keys Range, each func(key string, values [][]byte) error) (err error) {
	cursors, more, values := make([]*Cursor, len(spaces)), make([]bool, len(spaces)), make([][]byte, len(spaces))
	for i, s := range spaces {
		cursors[i] = s.Scan(keys)
		more[i] = cursors[i].Next()
		defer func() { err = cmp.Or(cursors[i].Close(), err) }()
	}
	for err == nil && slices.Contains(more, true) {
		key := "\xff"
		for i, c := range cursors {
			if more[i] {
				key = min(key, c.Key)
			}
		}
		for i, c := range cursors {
			if values[i] = nil; more[i] && c.Key == key {
				values[i] = c.Value
			}
		}
		err = each(key, values)
		for i, c := range cursors {
			if values[i] != nil {
				more[i] = c.Next()
			}
		}
	}
	return err
}

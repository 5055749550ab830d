package stream

import "sort"

// Search is a binary search over the sequences from first to last, with a test that can fail.
// It returns the lowest sequence that passes, or last+1 if none does. Every sequence after one
// that passes must pass too. The first error ends the search.
func Search(first, last uint64, passes func(sequence uint64) (bool, error)) (uint64, error) {
	var err error
	offset := sort.Search(int(last+1-first), func(i int) bool {
		if err != nil {
			return true
		}
		var passed bool
		passed, err = passes(first + uint64(i))
		return passed
	})
	if err != nil {
		return 0, err
	}
	return first + uint64(offset), nil
}

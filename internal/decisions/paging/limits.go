package paging

import (
	"strconv"
	"time"
)

// How many IDs a page may have.
const (
	DefaultLimit = 1000
	MaxLimit     = 10_000
)

// How old a list may get.
const (
	// TokenLife is how long after the first page a page token works. It bounds the age of the
	// revision that a Stream shows.
	TokenLife = 15 * time.Minute
	// A Sorted list is made again once it is as old as sortedLife, or has not been read for
	// sortedIdle. They bound how long its pages can lack a new grant.
	sortedLife = 10 * time.Minute
	sortedIdle = time.Minute
)

// How much work one page may take.
const (
	// minRecheckTime is how long a Sorted page may be checked for, however fast its list was made.
	minRecheckTime = 250 * time.Millisecond
	// A Stream fetches as many results at a time as the page may have, within these bounds.
	minFetch = 20
	maxFetch = 1000
	// maxFetchesPerPage ends a page early if its Stream gives little but duplicates.
	maxFetchesPerPage = 50
)

// How much an Engine keeps, for all its lists together.
const (
	cacheBytes   = 96 << 20
	cacheEntries = 10_000
)

// ParseLimit reads a limit from a URL's query, where a limit that is out of range is refused.
// Empty text means DefaultLimit.
func ParseLimit(text string) (limit int, ok bool) {
	if text == "" {
		return DefaultLimit, true
	}
	limit, err := strconv.Atoi(text)
	if err != nil || limit < 1 || limit > MaxLimit {
		return 0, false
	}
	return limit, true
}

// ClampLimit reads the limit of an AuthZEN search, where a limit that is too large is lowered and
// only a negative one is refused. Zero means DefaultLimit.
func ClampLimit(asked int) (limit int, ok bool) {
	switch {
	case asked < 0:
		return 0, false
	case asked == 0:
		return DefaultLimit, true
	}
	return min(asked, MaxLimit), true
}

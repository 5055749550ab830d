package config

import (
	"errors"
	"math"
	"strconv"

	"github.com/dustin/go-humanize"
)

// minSize leaves the journal room for a batch.
const minSize = 1 << 20

// size is a flag's number of bytes, or 0 for no limit.
type size int64

func (s *size) Type() string { return "size" }

func (s *size) String() string {
	if *s == 0 {
		return ""
	}
	return strconv.FormatInt(int64(*s), 10)
}

func (s *size) Set(value string) error {
	bytes, err := humanize.ParseBytes(value)
	if *s = size(bytes); err != nil || bytes > math.MaxInt64 || bytes != 0 && bytes < minSize {
		return errors.New("expected " + sizeShape)
	}
	return nil
}

const sizeShape = "a size of at least 1MiB, such as 500MB or 10GiB"

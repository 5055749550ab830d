package sources

import (
	"time"
)

const version = 1

// mark is what the last check found. A loss shows only against it.
type mark struct {
	// Created tells the source from an earlier one of its name.
	Created time.Time `json:"created"`
	// Through is the sequence up to which every event is in the log, and Seen that of the last event.
	Through uint64 `json:"through"`
	Seen    uint64 `json:"seen"`
	// At is a sequence of the log that is before the copy of any later event.
	At   uint64 `json:"at"`
	Lost string `json:"lost,omitempty"`
}

type stored struct {
	Version int             `json:"version"`
	Log     string          `json:"log"`
	Marks   map[string]mark `json:"marks"`
}

func (m mark) equal(other mark) bool {
	return m.Created.Equal(other.Created) && m.Through == other.Through && m.Seen == other.Seen && m.Lost == other.Lost
}

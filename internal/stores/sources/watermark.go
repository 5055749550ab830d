package sources

import (
	"encoding/json"
	"fmt"
	"maps"
	"time"

	"github.com/relsync/relsync/internal/core/names"
)

// version is the format of the stored watermarks.
const version = 1

// watermark is what a check leaves for the next. It is zero for a source that was never checked.
type watermark struct {
	// Created is when the source was created. That tells it from an earlier stream of its name.
	Created time.Time `json:"created"`
	// Through is the source's sequence up to which every event is in the log, or known to be lost.
	Through uint64 `json:"through"`
	// LastEvent is the sequence of the source's newest event, whether it was copied or not.
	LastEvent uint64 `json:"seen"`
	// LogEnd is a sequence of the log. The copy of any event after Through comes after it.
	LogEnd uint64 `json:"at"`
	// Lost is the first loss that no operator has accepted yet.
	Lost string `json:"lost,omitempty"`
}

func (w watermark) exists() bool { return !w.Created.IsZero() }

// sameAs leaves out LogEnd. An older one only makes a scan longer, so it is not worth a write.
func (w watermark) sameAs(other watermark) bool {
	return w.Created.Equal(other.Created) &&
		w.Through == other.Through &&
		w.LastEvent == other.LastEvent &&
		w.Lost == other.Lost
}

// stored is the value that the ledger keeps.
type stored struct {
	Version int `json:"version"`
	// Log is the ID of the log that the watermarks are about.
	Log      string               `json:"log"`
	BySource map[string]watermark `json:"marks"`
}

// decodeStored takes a value that is missing or damaged for one with no watermarks.
func decodeStored(value []byte) (stored, error) {
	var s stored
	_ = json.Unmarshal(value, &s)
	if s.Version > version {
		return stored{}, fmt.Errorf("the marks of the sources have format %d and this relsync reads %d: %w",
			s.Version, version, names.ErrNewerFormat)
	}
	return s, nil
}

func (s stored) encode() []byte {
	value, _ := json.Marshal(s)
	return value
}

func (s stored) sameAs(other stored) bool {
	return maps.EqualFunc(s.BySource, other.BySource, watermark.sameAs)
}

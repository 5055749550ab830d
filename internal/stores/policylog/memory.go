package policylog

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// Memory is what one process remembers of the policies that it has read. It outlasts each opening
// of the log. The zero value is ready to use, and it is safe for concurrent use.
type Memory struct {
	// compiled is the last version that was read. Processes read the newest entry several times a
	// second, and compiling it each time would be slow.
	compiled atomic.Pointer[Version]

	mu      sync.Mutex
	claimed []string
}

// Compiled returns the version of the entry with this sequence and time, if that was the last to be
// read, and otherwise nil. The time tells the entry from one of another log.
func (m *Memory) Compiled(sequence uint64, logged time.Time) *Version {
	v := m.compiled.Load()
	if v == nil || v.Sequence != sequence || !v.Time.Equal(logged) {
		return nil
	}
	return v
}

// KeepCompiled keeps a version for Compiled.
func (m *Memory) KeepCompiled(v *Version) { m.compiled.Store(v) }

// Claim remembers the definitions that a version makes relsync's. A nil version has none.
func (m *Memory) Claim(v *Version) {
	if v == nil {
		return
	}
	m.claim(slices.Concat(v.Policy.UnqualifiedDefinitions(), v.DroppedDefinitions))
}

// ClaimRestored remembers the definitions that were still relsync's when SpiceDB was at a sequence, and
// that a version has long dropped. A nil version has none.
func (m *Memory) ClaimRestored(v *Version, cursor uint64) {
	if v == nil || cursor == 0 {
		return
	}
	for name, droppedAt := range v.DroppedEarlier {
		if cursor < droppedAt {
			m.claim([]string{name})
		}
	}
}

func (m *Memory) claim(definitions []string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	claimed := slices.Concat(m.claimed, definitions)
	slices.Sort(claimed)
	m.claimed = slices.Compact(claimed)
}

// Claimed returns the definitions of every version that was passed to Claim: the process's own
// files, and each policy that it has seen as the log's newest. The caller must not change them.
//
// The newest version alone would not do, because it lists only what the one before it had. If
// dev sees a definition go while tuples still use it, it can thus remove it several saves later.
func (m *Memory) Claimed() []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.claimed
}

package ledger

import (
	"encoding/json"

	"github.com/relsync/relsync/internal/core/tuple"
)

// Updates are tuple updates in the journal. Each is stored as an array of strings,
// which is short and does not depend on the names of Go fields:
//
//	["+", "document", "readme", "viewer", "team", "eng", "member", ""]
type Updates []tuple.Update

// storedUpdate is one of those arrays.
type storedUpdate = [8]string

// The places in a storedUpdate.
const (
	signAt = iota
	resourceTypeAt
	resourceIDAt
	relationAt
	subjectTypeAt
	subjectIDAt
	subjectRelationAt
	conditionAt
)

const (
	writeSign  = "+"
	deleteSign = "-"
)

// MarshalJSON implements json.Marshaler.
func (updates Updates) MarshalJSON() ([]byte, error) {
	stored := make([]storedUpdate, len(updates))
	for i, u := range updates {
		sign := writeSign
		if u.Delete {
			sign = deleteSign
		}
		stored[i] = storedUpdate{
			signAt:            sign,
			resourceTypeAt:    u.Resource.Type,
			resourceIDAt:      u.Resource.ID,
			relationAt:        u.Relation,
			subjectTypeAt:     u.Subject.Type,
			subjectIDAt:       u.Subject.ID,
			subjectRelationAt: u.SubjectRelation,
			conditionAt:       u.Condition.Encode(),
		}
	}
	return json.Marshal(stored)
}

// UnmarshalJSON implements json.Unmarshaler.
func (updates *Updates) UnmarshalJSON(data []byte) error {
	var stored []storedUpdate
	if err := json.Unmarshal(data, &stored); err != nil {
		return err
	}
	for _, s := range stored {
		*updates = append(*updates, tuple.Update{
			Delete: s[signAt] == deleteSign,
			Tuple: tuple.Tuple{
				Resource:        tuple.Object{Type: s[resourceTypeAt], ID: s[resourceIDAt]},
				Relation:        s[relationAt],
				Subject:         tuple.Object{Type: s[subjectTypeAt], ID: s[subjectIDAt]},
				SubjectRelation: s[subjectRelationAt],
				Condition:       tuple.DecodeCondition(s[conditionAt]),
			},
		})
	}
	return nil
}

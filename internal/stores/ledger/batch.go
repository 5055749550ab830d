package ledger

import (
	"encoding/json"

	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/stores/deadletter"
)

// Batch is one entry of the journal.
type Batch struct {
	// Previous names the batch before, and Checkpoint is the state after this one.
	Previous   string     `json:"previous"`
	Checkpoint Checkpoint `json:"checkpoint"`
	// Records follow the JSON, after a line feed, as keys and values with their lengths. Format 1 had them in it, and the letters apart.
	Records map[string][]byte            `json:"records,omitempty"`
	Letters map[uint64]deadletter.Letter `json:"letters,omitempty"`
	// Pieces holds the updates of an event that is too large for one write.
	Pieces Updates `json:"pieces,omitempty"`
}

// Updates is stored as one array of strings for each update.
type Updates []tuple.Update

// MarshalJSON keeps the format short, and apart from the Go field names.
func (updates Updates) MarshalJSON() ([]byte, error) {
	rows := make([][8]string, len(updates))
	for i, u := range updates {
		rows[i] = [8]string{"+", u.Resource.Type, u.Resource.ID, u.Relation, u.Subject.Type, u.Subject.ID, u.SubjectRelation, u.Condition.Encode()}
		if u.Delete {
			rows[i][0] = "-"
		}
	}
	return json.Marshal(rows)
}

// UnmarshalJSON is the inverse of MarshalJSON.
func (updates *Updates) UnmarshalJSON(data []byte) error {
	var rows [][8]string
	err := json.Unmarshal(data, &rows)
	for _, row := range rows {
		*updates = append(*updates, tuple.Update{Delete: row[0] == "-", Tuple: tuple.Tuple{
			Resource: tuple.Object{Type: row[1], ID: row[2]}, Relation: row[3],
			Subject: tuple.Object{Type: row[4], ID: row[5]}, SubjectRelation: row[6], Condition: tuple.DecodeCondition(row[7]),
		}})
	}
	return err
}

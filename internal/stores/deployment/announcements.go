package deployment

import (
	"encoding/json"

	"github.com/nats-io/nats.go"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// Announcement is what waiters hear of a batch.
type Announcement struct {
	ledger.Checkpoint
	// Unsettled says that SpiceDB has the batch, and the ledger not yet.
	Unsettled bool `json:"unsettled,omitempty"`
}

// Announcements carries word of each batch from the active worker to those who wait for one.
type Announcements struct {
	subject string
	log     *eventlog.Log
	ledger  *ledger.Ledger
	letters *deadletter.Store
	spiceDB *spicedb.Client
}

func announcementSubject(deployment string) string { return names.Own(deployment, "applied") }

// Announce tells waiters of progress. It may fail unnoticed, because they also poll the ledger.
func (a Announcements) Announce(progress Announcement) {
	data, _ := json.Marshal(progress)
	_ = a.log.JS.Conn().Publish(a.subject, data)
}

// FollowWrites tells SpiceDB's client of each write that a worker announces. It needs the Link.
func FollowWrites(config Config) error {
	return config.Link.Subscribe(announcementSubject(config.Log.Name), func(message *nats.Msg) {
		var progress Announcement
		if json.Unmarshal(message.Data, &progress) == nil {
			config.SpiceDB.NoteWrite(progress.Step, spicedb.Revision(progress.Token))
		}
	})
}

package deadletter

import (
	"errors"
	"testing"
	"time"

	"github.com/relsync/relsync/internal/core/names"
)

func TestTheStoredFormOfALetter(t *testing.T) {
	const want = `{"version":1,"sequence":17,"reason":"","error":"","resource":"doc-1","type":"","source":"",` +
		`"event_type":"","time":"2026-01-02T03:00:00Z","state":"dead","attempts":0,"last_attempt":0,"revokes":[],` +
		`"revokes_omitted":2,"revokes_unknown":true,"partly_applied":true,"once_applied":true,"refused_attempts":[17]}`
	letter := Letter{
		Sequence:           17,
		Resource:           "doc-1",
		Time:               time.Date(2026, 1, 2, 4, 0, 0, 0, time.FixedZone("", 3600)),
		State:              Dead,
		RevokesOmitted:     2,
		HiddenRevocation:   true,
		PartlyApplied:      true,
		AppliedBeforeRemap: true,
		RefusedAttempts:    []uint64{17},
	}
	if string(letter.Encode()) != want {
		t.Errorf("got %s", letter.Encode())
	}
	decoded, err := Decode("17", []byte(want))
	if err != nil || string(decoded.Encode()) != want {
		t.Errorf("decoded as %+v, %v", decoded, err)
	}
}

func TestDecodingWhatIsNoLetter(t *testing.T) {
	letter, err := Decode("1", nil)
	if err != nil || letter.State != "" {
		t.Errorf("empty: got %+v, %v", letter, err)
	}
	if _, err := Decode("1", []byte("{")); err == nil {
		t.Error("damaged: got no error")
	}
	if _, err := Decode("1", []byte(`{"version":2,"state":7}`)); !errors.Is(err, names.ErrNewerFormat) {
		t.Errorf("newer: got %v", err)
	}
}

package stream

import "testing"

// The stream has no connection, so any request would panic.
func TestAPurgeUpToTheFirstSequenceIsNotSent(t *testing.T) {
	if err := new(Stream).Purge(t.Context(), 1, ""); err != nil {
		t.Error(err)
	}
}

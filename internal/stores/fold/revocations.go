package fold

import (
	"slices"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/stores/deadletter"
)

// If a rejected event was meant to revoke access, its letter lists the tuples that still stand, and
// that raises an alarm. The alarm must clear by itself when later events revoke them. So each of
// those members remembers the letter, and the edit that changes one reports it as Released.

// listRevocations lists in a letter what its event has failed to revoke.
func (s *step) listRevocations(letter *deadletter.Letter, rejection engine.Rejection) {
	var tuples []string
	for _, revocation := range rejection.Revokes {
		s.edit.Watch(revocation, letter.Sequence)
		tuples = append(tuples, s.revocationText(revocation.Place, revocation.MissingBan))
	}
	slices.Sort(tuples)
	tuples = slices.Compact(tuples)

	listed := countThatFit(tuples)
	letter.Revokes = tuples[:listed]
	letter.RevokesOmitted = len(tuples) - listed
	letter.HiddenRevocation = rejection.Hidden
}

// countThatFit returns how many of the tuples a letter has room for.
func countThatFit(tuples []string) int {
	const jsonOverhead = 8
	size := 0
	for i, text := range tuples {
		if size+len(text) >= maxRevokesSize {
			return i
		}
		size += len(text) + jsonOverhead
	}
	return len(tuples)
}

// revocationText is how a letter lists a grant that still stands, or a ban that is still missing.
func (s *step) revocationText(place record.Place, missingBan bool) string {
	text := place.Tuple().Text(s.Namespace)
	if missingBan {
		return deadletter.BanPrefix + text
	}
	return text
}

// unlistRevoked takes what this step has revoked off the letters that listed it.
func (s *step) unlistRevoked() error {
	revokedByLetter := map[uint64][]string{}
	var keys []string
	for _, released := range s.edit.Released {
		sequence := released.DeadLetter
		if revokedByLetter[sequence] == nil {
			keys = append(keys, LetterKey(sequence))
		}
		text := s.revocationText(released.Place, released.MissingBan)
		revokedByLetter[sequence] = append(revokedByLetter[sequence], text)
	}
	// One read fetches all the letters.
	s.edit.Read(keys...)
	for sequence, revoked := range revokedByLetter {
		letter, err := Letter(s.edit, sequence)
		if err != nil {
			return err
		}
		if letter.State == deadletter.Dead {
			s.replaceLetter(letter, withoutRevoked(letter, revoked))
		}
	}
	return nil
}

func withoutRevoked(letter deadletter.Letter, revoked []string) deadletter.Letter {
	slices.Sort(revoked)
	standing := slices.DeleteFunc(slices.Clone(letter.Revokes), func(text string) bool {
		_, found := slices.BinarySearch(revoked, text)
		return found
	})
	// Any that were not in the list are among those that the letter only counts.
	wereListed := len(letter.Revokes) - len(standing)
	wereOmitted := len(revoked) - wereListed
	letter.Revokes = standing
	letter.RevokesOmitted = max(0, letter.RevokesOmitted-wereOmitted)
	return letter
}

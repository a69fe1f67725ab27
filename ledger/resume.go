package ledger

import (
	"context"
	"errors"
	"fmt"
	"math"
)

// resume finds the link that the next detection is chained to.
//
// If the head file disagrees with the database, it is left as it is, and the
// next row is chained so that Verify still sees the damage once the head has
// moved on: after a gap for a cut tail, and to a broken link otherwise.
func (s *store) resume(ctx context.Context) error {
	last, err := linkUpTo(ctx, s.db, math.MaxInt64)
	if err != nil {
		return readError(s.path, err)
	}
	head, err := readHead(s.head.path)
	if errors.Is(err, errHeadMissing) || errors.Is(err, errHeadGarbled) {
		s.tip, s.damage = link{seq: last.seq, hash: broken(last.hash)}, err
		return nil
	}
	if err != nil {
		return err
	}
	s.head.pruned = head.pruned
	named, err := linkUpTo(ctx, s.db, head.seq)
	switch {
	case err != nil:
		return readError(s.path, err)
	case head.seq > last.seq:
		s.tip, s.damage = head.link, errors.New(missingRows(last.seq+1, head.seq))
	case named != head.link:
		s.tip, s.damage = link{seq: last.seq, hash: broken(last.hash)}, fmt.Errorf("detection %d does not match the head file", head.seq)
	default:
		// The head lags if the engine was killed just after a commit.
		s.tip = last
		return s.head.write(last)
	}
	return nil
}

package cluster

import (
	"context"
	"errors"
	"slices"
	"syscall"

	"github.com/mattn/go-sqlite3"

	"github.com/weir/weir/ledger"
)

// isStorageFault reports whether the node's own data folder is locked, full or failing.
// That may pass, and a node that exited would not be there when it had. Damage does not.
func isStorageFault(err error) bool {
	if failure, ok := errors.AsType[sqlite3.Error](err); ok {
		if slices.Contains([]sqlite3.ErrNo{sqlite3.ErrBusy, sqlite3.ErrFull, sqlite3.ErrIoErr}, failure.Code) {
			return true
		}
		err = failure.SystemErrno
	}
	return slices.ContainsFunc([]error{syscall.ENOSPC, syscall.EDQUOT, syscall.EFBIG, syscall.EIO}, func(fault error) bool { return errors.Is(err, fault) })
}

// awaitLedger returns once the ledger, which keeps trying, has written all that is queued.
func (f *follower) awaitLedger(ctx context.Context) error {
	for {
		if err := f.ledger.Append(ledger.Entry{}).Wait(); !isStorageFault(err) {
			return err
		}
		if err := pause(ctx, pollEvery); err != nil {
			return err
		}
	}
}

package engine

import (
	"context"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/weir/weir/ledger"
)

// SavedTime is the time that a live engine last saved in a ledger, which it does at
// least once a minute. It is zero if none has.
func SavedTime(ctx context.Context, r *ledger.Reader) (saved time.Time, err error) {
	err = r.LoadState(ctx, stampState, func(_, value []byte) error {
		var last stamp
		err := json.Unmarshal(value, &last)
		saved = time.Unix(0, last.Time)
		return err
	})
	return saved, err
}

package calls

import (
	"container/list"

	"github.com/weir/weir/ledger"
)

// queues orders calls by their until time.
type queues struct{ open, expired, settled list.List }

// place is a call's position in the queues of its shard and of its VM.
type place struct{ inShard, inVM *list.Element }

func (q *queues) of(c *Call) *list.List {
	switch c.state.Status() {
	case ledger.Held:
		return &q.open
	case ledger.Expired:
		return &q.expired
	default:
		return &q.settled
	}
}

// surplus is the finished call to forget when there are more than bound. It comes
// from the longer queue, so that no run of settled calls pushes out an estimate
// that is waiting for its usage, nor the other way round.
func (q *queues) surplus(bound int) *Call {
	switch expired, settled := q.expired.Len(), q.settled.Len(); {
	case expired+settled <= bound:
		return nil
	case expired > settled:
		return oldest(&q.expired)
	default:
		return oldest(&q.settled)
	}
}

func oldest(queue *list.List) *Call {
	if front := queue.Front(); front != nil {
		return front.Value.(*Call)
	}
	return nil
}

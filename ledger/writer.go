package ledger

import (
	"fmt"
	"slices"
	"time"
)

// The wait after a failed attempt doubles from the first of these to the second.
const minBackoff, maxBackoff = 10 * time.Millisecond, time.Second

// run is the writer. It starts a transaction as soon as there is an entry, and
// whatever arrives during that transaction makes up the next.
func (l *Ledger) run() {
	defer close(l.stopped)
	backoff := minBackoff
	for {
		var retry <-chan time.Time
		wake := l.wake
		if l.drain() {
			backoff = minBackoff
		} else {
			wake, retry = nil, time.After(backoff)
			backoff = min(2*backoff, maxBackoff)
		}
		select {
		case <-wake:
		case <-retry:
		case <-l.closing:
			l.drain()
			return
		}
	}
}

// drain writes groups until none is left, which it reports, or until one fails.
func (l *Ledger) drain() bool {
	for {
		l.mu.Lock()
		entries := l.queue.take()
		l.mu.Unlock()
		if entries == nil {
			return true
		}
		toWrite, err := l.replicate(entries)
		if err != nil {
			l.fail(err)
			return false
		}
		seq, err := l.store.write(toWrite)
		if err != nil {
			l.fail(fmt.Errorf("cannot write the ledger %s: %w", l.store.path, err))
			return false
		}
		l.replicated = nil
		// The entries are safe whatever happens to the head, which then lags.
		headErr := l.store.saveHead()
		l.announce(entries, seq)
		l.succeed(len(entries), headErr)
	}
}

// replicate returns what to write for a group. A group whose writing failed is not
// replicated twice.
func (l *Ledger) replicate(entries []Entry) ([]Entry, error) {
	if l.opts.Replicate == nil {
		return entries, nil
	}
	if l.replicated == nil {
		position, err := l.opts.Replicate(entries)
		if err != nil {
			return nil, err
		}
		l.replicated = append(slices.Clone(entries), Entry{State: []State{position}})
	}
	return l.replicated, nil
}

// announce gives entries to OnCommit. Their first detection has this seq.
func (l *Ledger) announce(entries []Entry, seq int64) {
	if l.opts.OnCommit == nil {
		return
	}
	for _, e := range entries {
		// The caller may still be reading its own slice.
		e.Detections = append(e.Detections[:0:0], e.Detections...)
		for i := range e.Detections {
			e.Detections[i].Seq = seq
			seq++
		}
		l.opts.OnCommit(e)
	}
}

func (l *Ledger) succeed(entries int, headErr error) {
	l.mu.Lock()
	commit := l.queue.pop()
	recovered := l.failed.Swap(nil) != nil
	l.stats.Committed += int64(entries)
	if headErr != nil {
		l.stats.Failures++
	}
	l.mu.Unlock()
	if recovered && l.opts.OnHealth != nil {
		l.opts.OnHealth(nil)
	}
	commit.finish(nil)
}

// fail tells everyone who waits, since no group can land before the one that failed.
func (l *Ledger) fail(err error) {
	l.mu.Lock()
	commits := l.queue.detach()
	before := l.failed.Swap(failedCommit(err))
	l.stats.Failures++
	l.mu.Unlock()
	if l.opts.OnHealth != nil && (before == nil || before.err.Error() != err.Error()) {
		l.opts.OnHealth(err)
	}
	for _, commit := range commits {
		commit.finish(err)
	}
}

// Package ledger owns Weir's durable record: one SQLite file that holds
// detections, model calls, asks, operator actions and the engine's saved state.
//
// A [Ledger] is the one writer. It promises that entries are applied whole and
// in order, that a [Commit] succeeds only once its entries are on disk, and that
// an entry it has queued is retried until it lands. Detections are append-only
// and hash-chained. A [Reader] lists and verifies them, from any process,
// whether or not a writer runs.
package ledger

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/gofrs/flock"
)

// The files of a ledger. SQLite adds ledger.db-wal and ledger.db-shm.
const (
	dbName   = "ledger.db"
	headName = "ledger.head"
	lockName = "ledger.lock"
)

var (
	// ErrFull is the result of an entry that was dropped because the queue was
	// full. After any other error but [ErrClosed], the entry is still queued.
	ErrFull = errors.New("the ledger's queue is full")
	// ErrClosed is the result of an entry that was appended after Close.
	ErrClosed = errors.New("the ledger is closed")
)

// Options are a ledger's callbacks. They run on the writer's goroutine, so they
// must be quick. They may call Append, but must not wait for a Commit or Close.
type Options struct {
	// OnCommit is given each entry that is not empty, in order, with the Seq of
	// its detections set: after it is on disk and before its Commit is done.
	OnCommit func(Entry)
	// OnHealth is told when writing starts to fail or fails for a new reason,
	// and is given nil when it works again.
	OnHealth func(error)
	// Replicate, if not nil, is given each group of entries before it is written,
	// and the same group again until it succeeds. Unlike the others it may be slow.
	// The state that it returns is written with the group.
	Replicate func([]Entry) (State, error)
}

// Stats are a ledger's figures since it was opened.
type Stats struct {
	// Queued is the number of entries not yet on disk, and QueuedBytes an
	// estimate of their size.
	Queued      int64
	QueuedBytes int64
	// Committed counts the entries written, and Dropped those refused with [ErrFull].
	Committed int64
	Dropped   int64
	// Failures counts failed attempts to write.
	Failures int64
}

// Ledger writes the ledger in one folder. It is safe for concurrent use.
type Ledger struct {
	opts  Options
	lock  *flock.Flock
	store *store

	// failed is what Append returns while the ledger cannot be written, and is
	// nil while it can. It changes only under mu.
	failed atomic.Pointer[Commit]
	mu     sync.Mutex
	queue  queue
	stats  Stats
	closed bool

	// replicated is the oldest group with its position, once Replicate has taken it.
	// Only the writer uses it.
	replicated []Entry

	wake    chan struct{}
	closing chan struct{}
	stopped chan struct{}
	close   func() error
}

// Open opens the ledger in dir, making both if they do not exist, and brings an
// older format up to date. It refuses a folder that another Ledger has open, a
// newer format, and a database that is corrupt or has gone missing.
func Open(dir string, opts Options) (*Ledger, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("cannot make the data folder: %w", err)
	}
	lock := flock.New(filepath.Join(dir, lockName), flock.SetPermissions(0o600))
	switch locked, err := lock.TryLock(); {
	case err != nil:
		return nil, fmt.Errorf("cannot lock the data folder %s: %w", dir, err)
	case !locked:
		return nil, fmt.Errorf("the data folder %s is in use by another engine (stop it, or choose another folder)", dir)
	}
	store, err := openStore(dir)
	if err != nil {
		return nil, errors.Join(err, lock.Unlock())
	}
	l := &Ledger{
		opts: opts, lock: lock, store: store,
		wake: make(chan struct{}, 1), closing: make(chan struct{}), stopped: make(chan struct{}),
	}
	l.close = sync.OnceValue(l.shutDown)
	go l.run()
	return l, nil
}

// Append queues an entry behind those of all earlier calls. It never waits and
// does no I/O. Nothing that e refers to may change afterwards.
//
// While the ledger cannot be written, the entry is queued all the same and the
// Commit has already failed. An empty entry is a barrier: its Commit succeeds
// once everything queued before it is on disk.
func (l *Ledger) Append(e Entry) *Commit {
	size := e.size()
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case l.closed:
		return closedCommit
	case size == 0:
	case !l.queue.admits(&e, size):
		l.stats.Dropped++
		return fullCommit
	default:
		l.queue.push(e, size)
		select {
		case l.wake <- struct{}{}:
		default:
		}
	}
	if failed := l.failed.Load(); failed != nil {
		return failed
	}
	return l.queue.lastCommit()
}

// Err says why the ledger cannot be written now, or is nil. It takes no lock.
func (l *Ledger) Err() error { return l.failed.Load().Wait() }

// Damage is what Open found wrong with the end of the chain of detections, or
// nil. Such a ledger still works, and [Reader.Verify] goes on reporting it.
func (l *Ledger) Damage() error { return l.store.damage }

// Stats returns the current figures.
func (l *Ledger) Stats() Stats {
	l.mu.Lock()
	defer l.mu.Unlock()
	stats := l.stats
	stats.Queued, stats.QueuedBytes = l.queue.entries, l.queue.bytes
	return stats
}

// Close writes what is queued and releases the folder. If writing fails it does
// not retry, and its error says how many entries were lost. Further calls
// return the same result.
func (l *Ledger) Close() error { return l.close() }

func (l *Ledger) shutDown() error {
	l.mu.Lock()
	l.closed = true
	l.mu.Unlock()
	close(l.closing)
	<-l.stopped

	var lost error
	l.mu.Lock()
	if n := l.queue.entries; n > 0 {
		lost = fmt.Errorf("the ledger closed with %d of its entries unwritten: %w", n, l.Err())
	}
	l.failed.Store(closedCommit)
	l.mu.Unlock()
	return errors.Join(lost, l.store.close(), l.lock.Unlock())
}

// Package record keeps the events that a live engine sees, so that other rules
// can be tried on them later. A recording is a folder of numbered JSON Lines files.
//
// It promises that recording never holds up a decision, that the files hold only
// redacted events and stay within their size, and that events which are dropped
// leave a mark where they would have been.
package record

import (
	"crypto/rand"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/weir/weir/events"
)

// MinBytes is the least that [Config.MaxBytes] may be.
const MinBytes = 1 << 20

// writeBytes is how much is gathered for one write while events keep coming.
const writeBytes = 32 << 10

// Config says where a recording is kept.
type Config struct {
	// Dir is made if it is missing. An earlier recording in it is continued.
	Dir string
	// MaxBytes bounds all the files together. The oldest are deleted to keep to it.
	MaxBytes int64
}

// Stats is what a recorder has done since it was opened.
type Stats struct {
	// Written counts the events in the files, and Dropped those lost to a full
	// queue or a failed write. Queued is the number that wait.
	Written, Dropped, Queued int64
}

// Recorder writes a recording. It is safe for concurrent use.
type Recorder struct {
	queue  *queue
	folder *folder
	masker masker
	done   chan struct{}

	written, unwritten atomic.Int64
	failure            atomic.Pointer[error]

	// These belong to the writing goroutine. lines holds the events that are not
	// yet written, and gap what has been lost since the last mark.
	lines   []byte
	inLines int64
	gap     int64
}

// Open starts a recorder, which has the folder to itself until it is closed.
func Open(cfg Config) (*Recorder, error) {
	r, err := prepare(cfg)
	if err == nil {
		go r.run()
	}
	return r, err
}

func prepare(cfg Config) (*Recorder, error) {
	if cfg.MaxBytes < MinBytes {
		return nil, fmt.Errorf("a recording needs at least %d bytes, not %d", MinBytes, cfg.MaxBytes)
	}
	folder, err := openFolder(cfg.Dir, cfg.MaxBytes)
	if err != nil {
		return nil, err
	}
	return &Recorder{queue: newQueue(), folder: folder, masker: masker(rand.Text()), done: make(chan struct{})}, nil
}

// Observe queues a copy of a normalised event, or drops it if the queue is full.
// It fits the engine's Config.Observe.
func (r *Recorder) Observe(ev *events.SecurityEvent) { r.queue.put(ev) }

// Stats may be called at any time.
func (r *Recorder) Stats() Stats {
	queued, dropped := r.queue.counts()
	return Stats{Written: r.written.Load(), Dropped: dropped + r.unwritten.Load(), Queued: queued}
}

// Err says why the last write failed, or is nil if it did not.
func (r *Recorder) Err() error {
	if err := r.failure.Load(); err != nil {
		return *err
	}
	return nil
}

// Close writes what is queued and lets go of the folder. Call it once.
func (r *Recorder) Close() error {
	r.queue.close()
	<-r.done
	return errors.Join(r.Err(), r.folder.close())
}

func (r *Recorder) run() {
	defer close(r.done)
	for open := true; open; {
		var batch []*events.SecurityEvent
		var dropped int64
		batch, dropped, open = r.queue.take()
		r.write(batch, dropped)
	}
}

// write puts a batch in the files, and after it a mark for the events that found
// the queue full.
func (r *Recorder) write(batch []*events.SecurityEvent, dropped int64) {
	for _, ev := range batch {
		lines, err := appendEvent(r.lines, r.masker.mask(ev))
		if err != nil {
			r.unwritten.Add(1)
			dropped++
			continue
		}
		if r.lines, r.inLines = lines, r.inLines+1; len(r.lines) >= writeBytes {
			r.flush()
		}
	}
	r.flush()
	r.gap += dropped
	r.flush()
}

func (r *Recorder) flush() {
	data := r.lines
	if r.gap > 0 {
		data = append(gapLine(r.gap), data...)
	}
	if len(data) == 0 {
		return
	}
	if err := r.folder.write(data); err != nil {
		r.failure.Store(&err)
		r.unwritten.Add(r.inLines)
		r.gap += r.inLines
	} else {
		r.failure.Store(nil)
		r.written.Add(r.inLines)
		r.gap = 0
	}
	r.lines, r.inLines = r.lines[:0], 0
}

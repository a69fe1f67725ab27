package replay

import (
	"context"
	"io"
	"sync"

	"github.com/weir/weir/engine/record"
	"github.com/weir/weir/events"
)

// Decoding runs at most batchesAhead batches of batchLines ahead of deciding.
const batchLines, batchesAhead = 256, 4

// line is a normalised event, or why there is none.
type line struct {
	event  *events.SecurityEvent
	number int
	item   int // its place in an array, or zero
	err    error
}

// batch is some lines, and the memory of their events. It is filled again once they are decided.
type batch struct {
	lines   []line
	parsers [batchLines]events.Parser
}

var spareBatches = sync.Pool{New: func() any { return new(batch) }}

func (b *batch) recycle() {
	b.lines = b.lines[:0]
	spareBatches.Put(b)
}

// decoder reads a file in a goroutine of its own, and hands it over in batches.
type decoder struct {
	ctx     context.Context
	source  io.Reader
	batch   *batch
	batches chan *batch
}

// decode returns the lines of source. The channel is closed after the last, or
// once ctx has ended and the read in progress has returned.
func decode(ctx context.Context, name string, source io.Reader, omitted *omissions) <-chan *batch {
	d := &decoder{ctx: ctx, source: source, batch: spareBatches.Get().(*batch), batches: make(chan *batch, batchesAhead)}
	in := events.NewReader(name, d)
	in.Parse = (&formats{event: d.parse, omissions: omitted, recording: record.IsFile(name)}).parse
	go func() {
		defer close(d.batches)
		for ev, err := range in.All() {
			at := in.Blame(nil)
			if err == nil {
				if invalid := ev.Normalize(); invalid != nil {
					err = in.Blame(invalid)
				}
			}
			d.batch.lines = append(d.batch.lines, line{ev, at.Line, at.Item, err})
			if len(d.batch.lines) == batchLines && d.send() != nil {
				return
			}
		}
		_ = d.send() // nobody is left to tell
	}()
	return d.batches
}

// parse reads an event into the memory of the next line.
func (d *decoder) parse(text []byte) (*events.SecurityEvent, error) {
	return d.batch.parsers[len(d.batch.lines)].Parse(text)
}

// Read first hands over what is decoded, because a pipe may keep it waiting.
func (d *decoder) Read(buf []byte) (int, error) {
	if err := d.send(); err != nil {
		return 0, err
	}
	return d.source.Read(buf)
}

func (d *decoder) send() error {
	if len(d.batch.lines) > 0 {
		select {
		case d.batches <- d.batch:
		case <-d.ctx.Done():
		}
		d.batch = spareBatches.Get().(*batch)
	}
	return d.ctx.Err()
}

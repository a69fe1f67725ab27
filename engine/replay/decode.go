package replay

import (
	"context"
	"io"

	"github.com/weir/weir/engine/record"
	"github.com/weir/weir/events"
)

// Decoding runs at most batchesAhead batches of batchLines ahead of deciding.
const batchLines, batchesAhead = 256, 4

// line is an event, or why there is none.
type line struct {
	event  *events.SecurityEvent
	number int
	item   int // its place in an array, or zero
	err    error
}

// decoder reads a file in a goroutine of its own, and hands it over in batches.
type decoder struct {
	ctx     context.Context
	source  io.Reader
	batch   []line
	batches chan []line
}

// decode returns the lines of source. The channel is closed after the last, or
// once ctx has ended and the read in progress has returned.
func decode(ctx context.Context, name string, source io.Reader, omitted *omissions) <-chan []line {
	d := &decoder{ctx: ctx, source: source, batches: make(chan []line, batchesAhead)}
	in := events.NewReader(name, d)
	in.Parse = (&formats{omissions: omitted, recording: record.IsFile(name)}).parse
	go func() {
		defer close(d.batches)
		for ev, err := range in.All() {
			if d.batch == nil {
				d.batch = make([]line, 0, batchLines)
			}
			at := in.Blame(nil)
			d.batch = append(d.batch, line{ev, at.Line, at.Item, err})
			if len(d.batch) == batchLines && d.send() != nil {
				return
			}
		}
		_ = d.send() // nobody is left to tell
	}()
	return d.batches
}

// Read first hands over what is decoded, because a pipe may keep it waiting.
func (d *decoder) Read(buf []byte) (int, error) {
	if err := d.send(); err != nil {
		return 0, err
	}
	return d.source.Read(buf)
}

func (d *decoder) send() error {
	if len(d.batch) > 0 {
		select {
		case d.batches <- d.batch:
		case <-d.ctx.Done():
		}
		d.batch = nil
	}
	return d.ctx.Err()
}

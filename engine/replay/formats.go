package replay

import (
	"bytes"
	"errors"
	"sync/atomic"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/weir/weir/engine/record"
	"github.com/weir/weir/engine/replay/internal/zeek"
	"github.com/weir/weir/events"
)

// omissions counts what the input holds in place of events.
type omissions struct{ skipped, gaps, dropped atomic.Int64 }

// formats tells by each line of one file what it is, so files may be joined.
type formats struct {
	*omissions
	// event reads Weir's own format.
	event func(line []byte) (*events.SecurityEvent, error)
	// recording says that a broken line was torn by a crash, and is nobody's mistake.
	recording bool
	tsv       zeek.TSV
	// zeekJSON says that the last line was Zeek's, which makes that the one to try first.
	zeekJSON bool
}

var errNoFields = errors.New("this is not JSON, and a Zeek log needs its #fields line above its rows (zeek-cut -c keeps it)")

func (f *formats) parse(line []byte) (*events.SecurityEvent, error) {
	if f.tsv.Takes(line) {
		return f.row(f.tsv.Parse(line))
	}
	if f.zeekJSON {
		if ev, err := zeek.ParseJSON(line); !errors.Is(err, zeek.ErrNotZeek) {
			return f.row(ev, err)
		}
		f.zeekJSON = false
	}
	ev, notEvent := f.event(line)
	if notEvent == nil {
		return ev, nil
	}
	if ev, err := zeek.ParseJSON(line); !errors.Is(err, zeek.ErrNotZeek) {
		f.zeekJSON = true
		return f.row(ev, err)
	}
	dropped := record.Gap(line)
	switch {
	case dropped > 0, f.recording && !jsontext.Value(line).IsValid():
		f.gaps.Add(1)
		f.dropped.Add(max(dropped, 1))
		return nil, nil
	case line[0] != '{' && bytes.Count(line, []byte("\t")) > 1:
		return nil, errNoFields
	}
	return nil, notEvent
}

func (f *formats) row(ev *events.SecurityEvent, err error) (*events.SecurityEvent, error) {
	if errors.Is(err, zeek.ErrNoQuery) {
		f.skipped.Add(1)
		return nil, nil
	}
	return ev, err
}

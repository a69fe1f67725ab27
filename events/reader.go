package events

import (
	"bufio"
	"cmp"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"iter"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const (
	bufferBytes = 64 << 10
	// Joining files leaves their marks between events.
	byteOrderMark = "\uFEFF"
)

// UTF8 returns the text of r as UTF-8 without a byte-order mark. It knows
// UTF-16 by its mark, or by the zero byte in its first character.
func UTF8(r io.Reader) io.Reader {
	in := bufio.NewReader(r)
	start, _ := in.Peek(2)
	var fallback transform.Transformer = transform.Nop
	switch {
	case len(start) < 2:
	case start[0] != 0 && start[1] == 0:
		fallback = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewDecoder()
	case start[0] == 0 && start[1] != 0:
		fallback = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewDecoder()
	case start[0] < 0x80:
		return in
	}
	return transform.NewReader(in, unicode.BOMOverride(fallback))
}

// LineError is a line that holds no valid event. Reading can go on after it.
type LineError struct {
	File string
	Line int
	Err  error
	// Item counts from 1 in an array, which may be all on one line. It is 0 outside one.
	Item int
}

func (e *LineError) Error() string {
	if e.Item > 0 {
		return fmt.Sprintf("%s:%d: item %d: %v", e.File, e.Line, e.Item, e.Err)
	}
	return fmt.Sprintf("%s:%d: %v", e.File, e.Line, e.Err)
}

// Unwrap returns the cause.
func (e *LineError) Unwrap() error { return e.Err }

// Reader reads a file of events in flat memory, as people save it: gzipped or not,
// in UTF-8 or UTF-16, with any line ending and blank lines. It is JSON Lines, unless
// it starts with an array or an indented object: then any mix of the three may follow.
type Reader struct {
	// Parse reads one line, which it must not keep. An indented object or an item of
	// an array is first made into one. It starts as [Parse]; another may take other
	// formats too, and skips a line by returning no event and no error.
	Parse func(line []byte) (*SecurityEvent, error)

	name       string
	source     io.Reader
	cut        func() (piece, error) // io.EOF after the last
	line, item int
}

// piece is the text of what should be one event, and where it stands.
type piece struct {
	text       []byte
	line, item int
	// fault is why it cannot be an event. hint is what to say if it proves not to be.
	fault, hint error
}

// NewReader reads events from r, and calls it name in errors.
func NewReader(name string, r io.Reader) *Reader {
	return &Reader{Parse: Parse, name: name, source: r}
}

// Blame ties err to the line on which the last event began.
func (r *Reader) Blame(err error) *LineError {
	return &LineError{File: r.name, Line: r.line, Item: r.item, Err: err}
}

// All yields what [Reader.Next] returns, up to the end or a final error.
func (r *Reader) All() iter.Seq2[*SecurityEvent, error] {
	return func(yield func(*SecurityEvent, error) bool) {
		for {
			e, err := r.Next()
			if errors.Is(err, io.EOF) || !yield(e, err) {
				return
			}
			if _, badLine := errors.AsType[*LineError](err); err != nil && !badLine {
				return
			}
		}
	}
}

// Next returns the next event, not yet normalised, or [io.EOF] after the last.
// A bad line gives a [*LineError]; any other error is final.
func (r *Reader) Next() (*SecurityEvent, error) {
	if r.cut == nil {
		if err := r.open(); err != nil {
			return nil, fmt.Errorf("%s: %w", r.name, err)
		}
	}
	for {
		p, err := r.cut()
		if errors.Is(err, io.EOF) {
			return nil, io.EOF
		}
		if err != nil {
			return nil, fmt.Errorf("%s: after line %d: %w", r.name, p.line, err)
		}
		if r.line, r.item = p.line, p.item; p.fault != nil {
			return nil, r.Blame(p.fault)
		}
		switch e, err := r.Parse(p.text); {
		case err != nil:
			return nil, r.Blame(cmp.Or(p.hint, err))
		case e != nil:
			return e, nil
		}
	}
}

func (r *Reader) open() error {
	in := bufio.NewReader(r.source)
	var source io.Reader = in
	if magic, _ := in.Peek(2); string(magic) == "\x1f\x8b" {
		var err error
		if source, err = gzip.NewReader(in); err != nil {
			return err
		}
	}
	text := bufio.NewReaderSize(&untilError{source: UTF8(source)}, bufferBytes)
	if startsAsValues(text) {
		r.cut = (&values{in: text, line: 1, inMargin: true}).next
	} else {
		r.cut = newLines(text).next
	}
	return nil
}

// untilError repeats the first error of its source, so that looking ahead neither
// loses the error nor asks a terminal for more after its end.
type untilError struct {
	source io.Reader
	err    error
}

func (u *untilError) Read(buf []byte) (n int, err error) {
	if u.err == nil {
		n, u.err = u.source.Read(buf)
	}
	return n, u.err
}

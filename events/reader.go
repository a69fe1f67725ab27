package events

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"iter"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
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
}

func (e *LineError) Error() string { return fmt.Sprintf("%s:%d: %v", e.File, e.Line, e.Err) }

// Unwrap returns the cause.
func (e *LineError) Unwrap() error { return e.Err }

// Reader reads a file of JSON Lines events in flat memory, as people save it:
// gzipped or not, in UTF-8 or UTF-16, with any line ending and blank lines.
type Reader struct {
	// Parse reads one line, which it must not keep. It starts as [Parse]; another
	// may take other formats too, and skips a line by returning no event and no error.
	Parse func(line []byte) (*SecurityEvent, error)

	name     string
	source   io.Reader
	lines    *bufio.Scanner
	line     int
	afterCR  bool // the last line ended in CR, so an LF now belongs to it
	oversize bool // the line being read has outgrown MaxEventBytes
}

// NewReader reads events from r, and calls it name in errors.
func NewReader(name string, r io.Reader) *Reader {
	return &Reader{Parse: Parse, name: name, source: r}
}

// Blame ties err to the line that was last read.
func (r *Reader) Blame(err error) *LineError { return &LineError{r.name, r.line, err} }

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
	if r.lines == nil {
		if err := r.open(); err != nil {
			return nil, fmt.Errorf("%s: %w", r.name, err)
		}
	}
	for r.lines.Scan() {
		r.line++
		if r.oversize {
			r.oversize = false
			return nil, r.Blame(errTooLarge)
		}
		// Joining files leaves their byte-order marks at the start of a line.
		line := bytes.TrimSpace(bytes.TrimPrefix(r.lines.Bytes(), []byte("\uFEFF")))
		if len(line) == 0 {
			continue
		}
		e, err := r.Parse(line)
		if err == nil {
			if e == nil {
				continue
			}
			return e, nil
		}
		if line[0] == '[' || string(line) == "{" {
			err = errors.New("write one whole JSON object on each line (jq -c makes that from indented JSON, jq -c '.[]' from an array)")
		}
		return nil, r.Blame(err)
	}
	if err := r.lines.Err(); err != nil {
		return nil, fmt.Errorf("%s: after line %d: %w", r.name, r.line, err)
	}
	return nil, io.EOF
}

func (r *Reader) open() error {
	in := bufio.NewReader(r.source)
	var text io.Reader = in
	if magic, _ := in.Peek(2); string(magic) == "\x1f\x8b" {
		var err error
		if text, err = gzip.NewReader(in); err != nil {
			return err
		}
	}
	r.lines = bufio.NewScanner(UTF8(text))
	r.lines.Buffer(make([]byte, 64<<10), 2*MaxEventBytes)
	r.lines.Split(r.split)
	return nil
}

// split ends a line at LF, CRLF or CR, and throws away the bytes of an
// oversized one so that the lines after it are still read.
func (r *Reader) split(data []byte, atEOF bool) (advance int, token []byte, err error) {
	if r.afterCR && len(data) > 0 && data[0] == '\n' {
		advance, data = 1, data[1:]
	}
	r.afterCR = r.afterCR && advance == 0 && len(data) == 0
	end := bytes.IndexByte(data, '\n')
	if end < 0 {
		end = len(data)
	}
	if cr := bytes.IndexByte(data[:end], '\r'); cr >= 0 {
		end, r.afterCR = cr, true
	}
	switch {
	case end < len(data):
		return advance + end + 1, data[:end], nil
	case atEOF && (len(data) > 0 || r.oversize):
		return advance + len(data), data[:len(data):len(data)], nil
	case len(data) > MaxEventBytes:
		r.oversize = true
		return advance + len(data), nil, nil
	default:
		return advance, nil, nil
	}
}

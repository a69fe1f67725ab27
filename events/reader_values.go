package events

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

const blanks = " \t\r\n"

// nesting follows the strings and brackets of JSON that may be broken.
type nesting struct {
	objects, arrays int
	quoted, escaped bool
}

func (n *nesting) open() bool { return n.objects+n.arrays > 0 }

func (n *nesting) step(c byte) {
	switch {
	case c == '\n': // no string holds one, so a lost quote spoils only its line
		n.quoted, n.escaped = false, false
	case n.escaped:
		n.escaped = false
	case c == '"':
		n.quoted = !n.quoted
	case n.quoted:
		n.escaped = c == '\\'
	case c == '{':
		n.objects++
	case c == '}':
		n.objects--
	case c == '[':
		n.arrays++
	case c == ']':
		n.arrays--
	}
}

// startsAsValues tells an array or an indented object from JSON Lines, even
// from those whose first line is bad. It consumes nothing, and it looks past the
// first line only if that is unfinished, because a pipe may keep it waiting.
func startsAsValues(in *bufio.Reader) bool {
	seen := 0
	// after returns the next byte that is not among skipped, or zero if there is none.
	after := func(skipped string) byte {
		for {
			ahead, _ := in.Peek(seen + 1)
			if len(ahead) <= seen {
				return 0
			}
			if seen++; strings.IndexByte(skipped, ahead[seen-1]) < 0 {
				return ahead[seen-1]
			}
		}
	}
	switch after(blanks) {
	case '[':
		return strings.IndexByte("{]\r\n", after(" \t")) >= 0
	case '{':
		first, alone := nesting{objects: 1}, true
		for c := after(" \t"); c != '\n' && c != '\r'; c = after(" \t") {
			if first.step(c); c == 0 || !first.open() {
				return false
			}
			alone = false
		}
		if first.quoted {
			return false
		}
		next := after(blanks)
		return next == '"' || next == ',' || next == '}' || alone && next != '{' && next != 0
	}
	return false
}

// values cuts text into JSON values, however they are spread over lines, and
// takes those of an array one by one. Unlike a JSON decoder it goes on after a
// broken value, and it holds no more than one event's worth of text.
type values struct {
	in   *bufio.Reader
	text []byte
	// line is where the next byte is, and indent the blanks that this line starts with.
	line, indent int
	inMargin     bool // the line has had only blanks
	afterCR      bool
	// arrayLine is where the open array began, or zero. items counts its values.
	arrayLine, items int
}

// peek returns the next byte, with any line ending as one LF.
func (v *values) peek() (byte, error) {
	ahead, err := v.in.Peek(1)
	switch {
	case err != nil:
		return 0, err
	case ahead[0] == '\r':
		return '\n', nil
	case ahead[0] == '\n' && v.afterCR:
		_, _ = v.in.ReadByte() // it is in the buffer
		v.afterCR = false
		return v.peek()
	}
	return ahead[0], nil
}

// advance consumes the byte that peek returned.
func (v *values) advance() {
	c, _ := v.in.ReadByte() // it is in the buffer
	switch v.afterCR = c == '\r'; {
	case c == '\r' || c == '\n':
		v.line, v.indent, v.inMargin = v.line+1, 0, true
	case c != ' ' && c != '\t':
		v.inMargin = false
	case v.inMargin:
		v.indent++
	}
}

// next returns the next value as one line, which is valid until the next call.
func (v *values) next() (piece, error) {
	err := v.skipToValue()
	if errors.Is(err, io.EOF) && v.arrayLine > 0 {
		unclosed := piece{line: v.arrayLine, fault: errors.New("the array that starts here has no closing ], so the input may be cut short")}
		v.arrayLine = 0
		return unclosed, nil
	}
	if err != nil {
		return piece{line: v.line - 1}, err
	}
	p := piece{line: v.line}
	if v.arrayLine > 0 {
		v.items++
		p.item = v.items
	}
	if err := v.readValue(); err != nil && !errors.Is(err, io.EOF) {
		return piece{line: v.line - 1}, err
	}
	if len(v.text) > MaxEventBytes {
		p.fault = errTooLarge
		return p, nil
	}
	value := jsontext.Value(bytes.TrimRight(v.text, blanks))
	if broken, is := errors.AsType[*jsontext.SyntacticError](value.Compact(jsontext.AllowInvalidUTF8(false))); is {
		p.line += bytes.Count(value[:min(int(broken.ByteOffset), len(value))], []byte("\n"))
		p.fault = fmt.Errorf("bad JSON: %w", broken.Err)
	}
	p.text = value
	return p, nil
}

// skipToValue passes what stands between values: blanks, commas, the brackets of
// an array of events, and the byte-order marks of joined files.
func (v *values) skipToValue() error {
	for {
		c, err := v.peek()
		switch {
		case err != nil:
			return err
		case c == '[' && v.arrayLine == 0:
			v.arrayLine, v.items = v.line, 0
		case c == ']' && v.arrayLine > 0:
			v.arrayLine = 0
		case c == byteOrderMark[0]:
			if ahead, _ := v.in.Peek(len(byteOrderMark)); string(ahead) != byteOrderMark {
				return nil
			}
			_, _ = v.in.Discard(len(byteOrderMark)) // it is in the buffer
			continue
		case strings.IndexByte(blanks+",", c) < 0:
			return nil
		}
		v.advance()
	}
}

// readValue reads one value into v.text, and drops what is over the limit.
func (v *values) readValue() error {
	var within nesting
	var last byte // the last that is not blank
	indent := v.indent
	for v.text = v.text[:0]; ; {
		c, err := v.peek()
		if err != nil {
			return err
		}
		if len(v.text) > 0 {
			scalarEnded := !within.open() && (c == '\n' || !within.quoted && (c == ',' || c == ']'))
			// No member starts with a brace, so this is the next event and a } was lost.
			nextBegan := c == '{' && v.inMargin && v.indent <= indent && within.arrays == 0 && last != ':'
			if scalarEnded || nextBegan {
				return nil
			}
		}
		if v.advance(); len(v.text) <= MaxEventBytes {
			v.text = append(v.text, c)
		}
		if within.step(c); (c == '}' || c == ']') && !within.quoted && !within.open() {
			return nil
		}
		if c > ' ' {
			last = c
		}
	}
}

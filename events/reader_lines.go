package events

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"io"
)

var errNotOneLine = errors.New("write one whole JSON object on each line, or make the whole input an array or indented objects")

// lines cuts text into the lines that are not blank.
type lines struct {
	scanner  *bufio.Scanner
	line     int
	afterCR  bool // the last line ended in CR, so an LF now belongs to it
	oversize bool // the line being read has outgrown MaxEventBytes
}

func newLines(text io.Reader) *lines {
	l := &lines{scanner: bufio.NewScanner(text)}
	l.scanner.Buffer(make([]byte, bufferBytes), 2*MaxEventBytes)
	l.scanner.Split(l.split)
	return l
}

func (l *lines) next() (piece, error) {
	for l.scanner.Scan() {
		l.line++
		if l.oversize {
			l.oversize = false
			return piece{line: l.line, fault: errTooLarge}, nil
		}
		text := bytes.TrimSpace(bytes.TrimPrefix(l.scanner.Bytes(), []byte(byteOrderMark)))
		switch {
		case len(text) == 0:
		case text[0] == '[' || string(text) == "{":
			return piece{text: text, line: l.line, hint: errNotOneLine}, nil
		default:
			return piece{text: text, line: l.line}, nil
		}
	}
	return piece{line: l.line}, cmp.Or(l.scanner.Err(), io.EOF)
}

// split ends a line at LF, CRLF or CR, and throws away the bytes of an
// oversized one so that the lines after it are still read.
func (l *lines) split(data []byte, atEOF bool) (advance int, token []byte, err error) {
	if l.afterCR && len(data) > 0 && data[0] == '\n' {
		advance, data = 1, data[1:]
	}
	l.afterCR = l.afterCR && advance == 0 && len(data) == 0
	end := bytes.IndexByte(data, '\n')
	if end < 0 {
		end = len(data)
	}
	if cr := bytes.IndexByte(data[:end], '\r'); cr >= 0 {
		end, l.afterCR = cr, true
	}
	switch {
	case end < len(data):
		return advance + end + 1, data[:end], nil
	case atEOF && (len(data) > 0 || l.oversize):
		return advance + len(data), data[:len(data):len(data)], nil
	case len(data) > MaxEventBytes:
		l.oversize = true
		return advance + len(data), nil, nil
	default:
		return advance, nil, nil
	}
}

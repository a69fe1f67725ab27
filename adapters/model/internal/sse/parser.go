// Package sse reads and edits server-sent events as they pass, in fixed memory.
// Lines may end in LF, CRLF or CR, and the pieces may be cut anywhere.
package sse

import "bytes"

const dataField = "data:"

// Handler receives the data of a stream's events. Other fields and comments are skipped.
type Handler interface {
	// Data is given a further piece of the current event's data. The space after
	// the colon is left in, and each line ends in LF.
	Data(p []byte)
	// EndEvent is called at each blank line.
	EndEvent()
}

// Parser passes a stream to its handler without keeping any of it.
type Parser struct {
	Handler Handler

	// matched is how much of dataField the line has begun with, or -1 for another field.
	matched int
	afterCR bool
}

var newline = []byte{'\n'}

// Parse takes the next piece.
func (s *Parser) Parse(p []byte) {
	for len(p) > 0 {
		c, n := p[0], 1
		switch {
		case c == '\n' && s.afterCR:
		case c == '\n' || c == '\r':
			switch s.matched {
			case 0:
				s.Handler.EndEvent()
			case len(dataField):
				s.Handler.Data(newline)
			}
			s.matched = 0
		case s.matched == len(dataField):
			n = lineLength(p)
			s.Handler.Data(p[:n])
		case s.matched < 0:
			n = lineLength(p)
		case c == dataField[s.matched]:
			s.matched++
		default:
			s.matched = -1
		}
		s.afterCR, p = c == '\r', p[n:]
	}
}

// lineLength is the number of bytes before the first line ending, if there is one.
func lineLength(p []byte) int {
	if i := bytes.IndexAny(p, "\r\n"); i >= 0 {
		return i
	}
	return len(p)
}

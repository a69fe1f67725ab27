package sse

// MaxEdited is the size of the longest event that an [Editor] holds back. A
// longer one passes as it arrives, unedited.
const MaxEdited = 64 << 10

// Editor rewrites a stream one event at a time. An event is released as soon as
// its blank line arrives, which is the first moment a client can act on it.
type Editor struct {
	// Edit is given an event with all its line endings, which it may overwrite,
	// and returns the bytes to send in its place.
	Edit func(event []byte) []byte

	held            []byte
	inLine, afterCR bool
	passing         bool
	// dropped says that the last event was edited to nothing.
	dropped bool
}

// Append takes the next piece and appends what can be released to dst.
func (e *Editor) Append(dst, p []byte) []byte {
	for len(p) > 0 {
		c, n, ends := p[0], 1, false
		switch {
		case c == '\n' && e.afterCR && len(e.held) == 0:
			// This LF belongs to bytes that have already gone, and shares their fate.
			if e.passing || !e.dropped {
				dst = append(dst, c)
			}
			e.afterCR, p = false, p[1:]
			continue
		case c == '\n' && e.afterCR:
		case c == '\n' || c == '\r':
			ends, e.inLine = !e.inLine, false
		default:
			n, e.inLine = lineLength(p), true
		}
		if e.passing = e.passing || len(e.held)+n > MaxEdited; e.passing {
			dst = append(e.Flush(dst), p[:n]...)
		} else {
			e.held = append(e.held, p[:n]...)
		}
		if e.afterCR, p = c == '\r', p[n:]; ends {
			dst = e.release(dst)
		}
	}
	return dst
}

func (e *Editor) release(dst []byte) []byte {
	if e.dropped = false; !e.passing {
		edited := e.Edit(e.held)
		dst, e.dropped = append(dst, edited...), len(edited) == 0
	}
	e.held, e.passing = e.held[:0], false
	return dst
}

// Flush appends an unfinished event to dst, unedited.
func (e *Editor) Flush(dst []byte) []byte {
	dst, e.held = append(dst, e.held...), e.held[:0]
	return dst
}

package secrets

import (
	"bytes"
	"encoding/base64"
	"io"
	"net/url"
	"slices"
	"strings"
)

// mostShown is how much of a possible echo is passed on before the rest is seen. Holding
// back every byte that could begin one would stall streams.
const mostShown = 3

// swap hides some text behind other text of the same length, so that no framing changes.
type swap struct{ real, shown []byte }

func newSwap(value, shown string) swap {
	return swap{[]byte(value), []byte((shown + strings.Repeat("x", len(value)))[:len(value)])}
}

type swaps []swap

// spellings are the forms in which a server may echo a value.
func spellings(value, placeholder string) (list swaps) {
	forms := []string{value, url.QueryEscape(value), url.PathEscape(value), strings.ReplaceAll(value, "/", `\/`)}
	for _, form := range slices.Compact(slices.Sorted(slices.Values(forms))) {
		list = append(list, newSwap(form, placeholder))
	}
	// In base64, the whole groups of three bytes look the same wherever they stand.
	for skip := range 3 {
		groups := value[skip:]
		if groups = groups[:len(groups)/3*3]; len(groups) >= leastScrubbed {
			list = append(list, newSwap(base64.StdEncoding.EncodeToString([]byte(groups)), base64.StdEncoding.EncodeToString([]byte(placeholder[skip:]))))
		}
	}
	return list
}

// apply overwrites in out each echo that text has. The two are of one length.
func (list swaps) apply(out, text []byte) {
	for _, s := range list {
		for at := 0; ; at += len(s.real) {
			next := bytes.Index(text[at:], s.real)
			if next < 0 {
				break
			}
			at += next
			copy(out[at:], s.shown)
		}
	}
}

func (list swaps) inHeader(header map[string][]string) {
	for _, values := range header {
		for i, value := range values {
			out := []byte(value)
			list.apply(out, []byte(value))
			values[i] = string(out)
		}
	}
}

// begun is the length of the longest end of text that could be the start of an echo.
func (list swaps) begun(text []byte) (longest int) {
	for _, s := range list {
		for n := min(len(s.real)-1, len(text)); n > longest; n-- {
			if end := text[len(text)-n:]; end[0] == s.real[0] && resembles(end, s.real) {
				longest = n
			}
		}
	}
	return longest
}

// resembles compares only the first few bytes exactly, and the rest by their kind. If what is
// held back depended on more, a guest could have guesses echoed, and learn a byte at a time.
func resembles(start, value []byte) bool {
	for i, c := range start {
		if c != value[i] && (i <= mostShown || !inToken(c) || !inToken(value[i])) {
			return false
		}
	}
	return true
}

func inToken(c byte) bool {
	return 'a' <= c|0x20 && c|0x20 <= 'z' || '0' <= c && c <= '9' || strings.IndexByte("-_.~+/=%", c) >= 0
}

// scrubber takes echoes out of a stream, wherever its reads split them.
type scrubber struct {
	from  io.Reader
	swaps swaps
	// text is what was read, from the start of a possible echo on, and out is its scrubbed
	// form. Of that, up to given has been passed on, and up to ready may be.
	text, out    []byte
	given, ready int
	err          error
}

func (s *scrubber) Read(p []byte) (int, error) {
	for s.given == s.ready && s.err == nil && len(p) > 0 {
		s.fill(p)
	}
	n := copy(p, s.out[s.given:s.ready])
	if s.given += n; s.given < s.ready {
		return n, nil
	}
	return n, s.err
}

// fill reads once, with p as its buffer.
func (s *scrubber) fill(p []byte) {
	done := min(len(s.text)-s.swaps.begun(s.text), s.given)
	n, err := s.from.Read(p)
	s.text, s.out = append(slices.Delete(s.text, 0, done), p[:n]...), append(slices.Delete(s.out, 0, done), p[:n]...)
	s.given, s.ready, s.err = s.given-done, len(s.text), err
	s.swaps.apply(s.out, s.text)
	// A stream that breaks off keeps back what may be most of an echo.
	if begun := s.swaps.begun(s.text); begun > mostShown && err != io.EOF {
		s.ready = max(s.ready-begun, s.given)
	}
}

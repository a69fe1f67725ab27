package events

import (
	"slices"
	"strconv"
	"strings"
	"time"
)

// maxPlain is the longest JSON that is scanned by hand. The strings read share
// the text's memory, so keeping one keeps this much.
const maxPlain = 2048

// scanner reads the plain JSON that adapters and the engine write: ASCII with no
// escapes, nulls or repeated names. It gives up at anything else, right or wrong,
// and leaves that to the JSON library, which is several times slower but knows
// every case and words the errors. Fuzz tests hold the two to the same results.
type scanner struct {
	text   string
	at     int
	failed bool
}

func (s *scanner) peek() byte {
	for ; s.at < len(s.text) && !s.failed; s.at++ {
		if c := s.text[s.at]; c != ' ' && c != '\n' && c != '\t' && c != '\r' {
			return c
		}
	}
	return 0
}

func (s *scanner) take(c byte) bool {
	if s.peek() != c {
		return false
	}
	s.at++
	return true
}

// expect keeps an earlier failure, since take is false after one.
func (s *scanner) expect(c byte) { s.failed = !s.take(c) }

// finished reports whether the whole text was read.
func (s *scanner) finished() bool { return s.peek() == 0 && s.at == len(s.text) && !s.failed }

// plainPrefix counts the leading bytes that stand for themselves in a JSON string.
func plainPrefix(text string) (n int) {
	for n < len(text) && plainByte[text[n]] {
		n++
	}
	return n
}

var plainByte = func() (plain [256]bool) {
	for c := ' '; c < 0x7f; c++ {
		plain[c] = c != '"' && c != '\\'
	}
	return plain
}()

func (s *scanner) string() string {
	s.expect('"')
	rest := s.text[s.at:]
	n := plainPrefix(rest)
	if s.failed || n == len(rest) || rest[n] != '"' {
		s.failed = true
		return ""
	}
	s.at += n + 1
	return rest[:n]
}

// numeral reads digits with no sign or exponent, and at most one inner dot.
func (s *scanner) numeral() string {
	s.peek()
	rest, n, dot := s.text[s.at:], 0, 0
	for ; n < len(rest) && (isDigit(rest[n]) || rest[n] == '.' && n > 0 && dot == 0); n++ {
		if rest[n] == '.' {
			dot = n
		}
	}
	if n == 0 || n > 30 || rest[n-1] == '.' || n > 1 && rest[0] == '0' && dot != 1 {
		s.failed = true
	}
	s.at += n
	return rest[:n]
}

func (s *scanner) whole() int64 {
	n, err := strconv.ParseInt(s.numeral(), 10, 64)
	s.failed = s.failed || err != nil
	return n
}

func (s *scanner) number() float64 {
	text := s.numeral()
	// Most figures are whole, and those are quicker to read.
	if len(text) < 16 && !strings.Contains(text, ".") {
		n, _ := strconv.ParseInt(text, 10, 64) // numeral has checked it
		return float64(n)
	}
	n, err := strconv.ParseFloat(text, 64)
	s.failed = s.failed || err != nil
	return n
}

func (s *scanner) flag() bool {
	word := "false"
	if s.peek() == 't' {
		word = "true"
	}
	if end := s.at + len(word); s.failed || end > len(s.text) || s.text[s.at:end] != word {
		s.failed = true
		return false
	}
	s.at += len(word)
	return word == "true"
}

// time reads RFC 3339 in UTC.
func (s *scanner) time() time.Time {
	text := s.string()
	t, err := time.Parse(time.RFC3339, text)
	s.failed = s.failed || err != nil || len(text) < 20 || text[len(text)-1] != 'Z' || text[13] != ':' || text[19] == ','
	return t
}

// object calls read for each member. It must consume the value, or fail the scan.
func (s *scanner) object(read func(name string)) {
	var names [16]string
	s.expect('{')
	for n := 0; !s.failed && !s.take('}'); n++ {
		if n > 0 {
			s.expect(',')
		}
		name := s.string()
		if s.expect(':'); s.failed || n == len(names) || slices.Contains(names[:n], name) {
			s.failed = true
			return
		}
		names[n] = name
		read(name)
	}
}

// has moves on to a member's value if that member comes next, with no space around its
// name. It is for objects that are written in a known order.
func (s *scanner) has(name string) bool {
	rest := s.text[s.at:]
	if s.failed || rest == "" {
		return false
	}
	if s.text[s.at-1] != '{' {
		if rest[0] != ',' {
			return false
		}
		rest = rest[1:]
	}
	n := len(name)
	if len(rest) < n+3 || rest[n+1] != '"' || rest[0] != '"' || rest[n+2] != ':' || rest[1:n+1] != name {
		return false
	}
	s.at = len(s.text) - len(rest) + n + 3
	return true
}

func (s *scanner) array(read func()) {
	s.expect('[')
	for first := true; !s.failed && !s.take(']'); first = false {
		if !first {
			s.expect(',')
		}
		read()
	}
}

func (s *scanner) stringMap() map[string]string {
	values := map[string]string{}
	s.object(func(name string) { values[name] = s.string() })
	return values
}

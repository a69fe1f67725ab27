package wire

import (
	"bytes"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
)

// outline indexes the object that starts at a place in document, and says where it ends.
// It leaps over strings, so it is right only if the object proves to be JSON, which
// is for the caller to check. It returns nil for what is plainly not.
func outline(document []byte, at int) (o *object, end int) {
	// take passes over a byte and the space before it, if that byte is next.
	take := func(c byte) bool {
		if at = afterSpace(document, at); at == len(document) || document[at] != c {
			return false
		}
		at++
		return true
	}
	if !take('{') {
		return nil, 0
	}
	o = &object{document: document, inside: at}
	for after := at; !take('}'); after = at {
		if len(o.members) == maxMembers || len(o.members) > 0 && !take(',') || !take('"') {
			return nil, 0
		}
		nameStart := at - 1
		at = afterString(document, at)
		name, _ := jsontext.AppendUnquote(nil, document[nameStart:at]) // Invalid UTF-8 comes out as U+FFFD.
		if !take(':') {
			return nil, 0
		}
		start := afterSpace(document, at)
		if at = afterValue(document, start); at == start {
			return nil, 0
		}
		o.members = append(o.members, member{name: string(name), after: after, start: start, end: at})
	}
	return o, at
}

func isSpace(c byte) bool { return c == ' ' || c == '\n' || c == '\t' || c == '\r' }

func afterSpace(document []byte, at int) int {
	for at < len(document) && isSpace(document[at]) {
		at++
	}
	return at
}

// afterString is given the place after the opening quote.
func afterString(document []byte, at int) int {
	for {
		i := bytes.IndexByte(document[at:], '"')
		if i < 0 {
			return len(document)
		}
		backslashes := i - len(bytes.TrimRight(document[at:at+i], `\`))
		if at += i + 1; backslashes%2 == 0 {
			return at
		}
	}
}

func afterValue(document []byte, at int) int {
	for depth := 0; at < len(document); {
		c := document[at]
		if depth == 0 && (c == ',' || c == '}' || c == ']' || isSpace(c)) {
			break
		}
		switch at++; c {
		case '"':
			at = afterString(document, at)
		case '{', '[':
			depth++
		case '}', ']':
			depth--
		}
	}
	return at
}

var unescaped = [256]byte{'"': '"', '\\': '\\', '/': '/', 'b': '\b', 'f': '\f', 'n': '\n', 'r': '\r', 't': '\t'}

// appendUnquoted is [jsontext.AppendUnquote] for a string that is known to be JSON, and so
// need not be checked again. Invalid UTF-8 comes out as U+FFFD.
func appendUnquoted(dst, quoted []byte) []byte {
	text, rest := dst, quoted[1:len(quoted)-1]
	for plain := utf8.Valid(rest); plain; {
		i := 0
		if len(rest) == 0 || rest[0] != '\\' { // Escapes come in runs, as in indentation.
			if i = bytes.IndexByte(rest, '\\'); i < 0 {
				return append(text, rest...)
			}
			text = append(text, rest[:i]...)
		}
		c := unescaped[rest[i+1]]
		text, rest, plain = append(text, c), rest[i+2:], c != 0
	}
	text, _ = jsontext.AppendUnquote(dst, quoted)
	return text
}

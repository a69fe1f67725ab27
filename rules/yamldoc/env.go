package yamldoc

import (
	"strings"
	"unicode/utf8"

	"github.com/weir/weir/events/lazy"
)

// A reference is replaced before parsing by a placeholder of the same width: a
// private-use character that numbers it, then underscores. The parser never
// sees its braces or the variable's value, and columns stay true.
const (
	firstMark = 0x100000
	maxRefs   = 0xFFFE
)

var (
	// The last two choices are an escape with no reference after it, and a
	// character that would be mistaken for a mark.
	maskable  = lazy.Regexp(`\$?\$\{(\w+:-[^}\n]*|[^}\s'"]*)\}|\$\$\{|[\x{100000}-\x{10FFFF}]`)
	reference = lazy.Regexp(`^\$\{([A-Za-z_]\w*)(:-(.*))?\}$`)
)

const referenceForms = "write ${NAME} or ${NAME:-default}, or $${ for the characters themselves"

func (s *source) mask(text string) (string, bool) {
	text = maskable.Compiled().ReplaceAllStringFunc(text, func(ref string) string {
		s.refs = append(s.refs, ref)
		return string(rune(firstMark+len(s.refs)-1)) + strings.Repeat("_", utf8.RuneCountInString(ref)-1)
	})
	if len(s.refs) > maxRefs {
		s.errorf(position{}, "the file has more than %d ${...} references; split it into several", maxRefs)
		return "", false
	}
	s.masked = strings.Split(text, "\n")
	return text, true
}

// splice is one reference in a scalar: where it stands and how wide it is as
// written, and how wide its value is, all in characters.
type splice struct{ at, written, expanded int }

// expand sets a scalar's text from its masked form.
func (n *Node) expand() {
	n.text = n.masked
	if i := strings.Index(n.masked, "${"); i >= 0 {
		n.spoil(utf8.RuneCountInString(n.masked[:i]), "${ is not closed; "+referenceForms)
	}
	if !strings.ContainsFunc(n.masked, func(r rune) bool { return r >= firstMark }) {
		return
	}
	var out strings.Builder
	masked := []rune(n.masked)
	for i := 0; i < len(masked) && !n.bad; i++ {
		number := int(masked[i]) - firstMark
		if number < 0 || number >= len(n.src.refs) {
			out.WriteRune(masked[i])
			continue
		}
		ref := n.src.refs[number]
		value, width := n.resolve(ref, i), utf8.RuneCountInString(ref)
		if out.WriteString(value); out.Len() > MaxFileBytes {
			n.spoil(i, "the environment makes this value larger than a file may be")
		}
		n.splices = append(n.splices, splice{i, width, utf8.RuneCountInString(value)})
		n.fromEnv = width == len(masked) && strings.HasPrefix(ref, "${")
		i += width - 1
	}
	n.text = out.String()
}

func (n *Node) resolve(ref string, at int) string {
	if !strings.HasPrefix(ref, "${") {
		return strings.TrimPrefix(ref, "$")
	}
	parts := reference.FindStringSubmatch(ref)
	if parts == nil || strings.Contains(parts[3], "${") {
		n.spoil(at, "cannot read "+clip(ref)+"; "+referenceForms)
		return ""
	}
	name, hasDefault := parts[1], parts[2] != ""
	value, set := "", false
	if n.src.lookupEnv != nil {
		value, set = n.src.lookupEnv(name)
	}
	switch {
	case hasDefault && value == "":
		return parts[3]
	case n.src.lookupEnv == nil:
		n.spoil(at, "this file does not see the environment, so "+name+" has no value; write the value, or $${ for the characters themselves")
	case !set:
		n.spoil(at, "the environment variable "+name+" is not set; set it, or give a default as in ${"+name+":-value}")
	}
	return value
}

// spoil reports why a scalar has no text. Whatever reads it then stays silent.
func (n *Node) spoil(index int, message string) {
	n.src.errorf(n.locate(index), "%s", message)
	n.bad = true
}

// written maps an index in a scalar's text to one in its masked form. All of a
// variable's value maps to the start of its reference.
func (n *Node) written(index int) int {
	for _, s := range n.splices {
		if index < s.at+s.expanded {
			return min(index, s.at)
		}
		index += s.written - s.expanded
	}
	return index
}

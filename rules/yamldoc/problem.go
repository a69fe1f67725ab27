package yamldoc

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/agnivade/levenshtein"
)

// Problem is one mistake in a file.
type Problem struct {
	File string `json:"file"`
	// Line and Column count from 1, and Column counts characters. Both are zero
	// for a problem with the file as a whole.
	Line    int    `json:"line,omitzero"`
	Column  int    `json:"column,omitzero"`
	Message string `json:"message"`
	// Source is the text of the line.
	Source string `json:"source,omitempty"`
}

// Error gives file:line:column: message, then the line with a caret under it.
func (p Problem) Error() string {
	if p.Line == 0 {
		return p.File + ": " + p.Message
	}
	head := fmt.Sprintf("%s:%d:%d: %s", p.File, p.Line, p.Column, p.Message)
	if strings.TrimSpace(p.Source) == "" {
		return head
	}
	line, caret := excerpt([]rune(p.Source), p.Column-1)
	return fmt.Sprintf("%s\n  %s\n  %*s", head, line, caret+1, "^")
}

// excerpt cuts a long line down to the part around at, and blanks the
// characters that would move a terminal's cursor.
func excerpt(line []rune, at int) (text string, caret int) {
	const reach = 100
	at = min(max(at, 0), len(line))
	if len(line) > at+reach {
		line = append(line[:at+reach], '…')
	}
	if at > reach {
		line, at = line[at-reach:], reach
		line[0] = '…'
	}
	for i, r := range line {
		if unicode.IsControl(r) {
			line[i] = ' '
		}
	}
	return strings.TrimRight(string(line), " "), at
}

// Problems is every mistake that was found.
type Problems []Problem

// Error lists the first 100 problems, and says how many more there are.
func (ps Problems) Error() string {
	const most = 100
	var lines []string
	for _, p := range ps[:min(len(ps), most)] {
		lines = append(lines, p.Error())
	}
	if len(ps) > most {
		lines = append(lines, fmt.Sprintf("and %d more problems", len(ps)-most))
	}
	return strings.Join(lines, "\n")
}

// Sorted returns the problems by file and position, each once. A value that
// several aliases use is reported once for each of them.
func (ps Problems) Sorted() Problems {
	return slices.Compact(slices.SortedFunc(slices.Values(ps), func(a, b Problem) int {
		return cmp.Or(cmp.Compare(a.File, b.File), cmp.Compare(a.Line, b.Line),
			cmp.Compare(a.Column, b.Column), cmp.Compare(a.Message, b.Message))
	}))
}

// Suggest returns the end of a message about an unknown word: the choice that
// it is probably a slip for, or else all the choices when they are few.
func Suggest(word string, choices []string) string {
	word = strings.ToLower(clip(word))
	best, least := "", min(len(word)/3+1, 3)+1
	for _, choice := range choices {
		if distance := levenshtein.ComputeDistance(word, strings.ToLower(choice)); distance < least {
			best, least = choice, distance
		}
	}
	switch {
	case best != "":
		return " (did you mean " + best + "?)"
	case len(choices) == 0 || len(choices) > 24:
		return ""
	default:
		return " (choose from " + strings.Join(choices, ", ") + ")"
	}
}

// clip shortens text that goes into a message.
func clip(text string) string {
	const most = 64
	if len(text) <= most {
		return text
	}
	return strings.ToValidUTF8(text[:most], "") + "…"
}

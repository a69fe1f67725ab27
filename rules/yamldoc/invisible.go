package yamldoc

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/token"
	"golang.org/x/text/unicode/runenames"
)

// Text that is copied from a web page or a chat brings characters that look like a
// space, or like nothing, and that YAML takes for letters. They are at home in a
// comment or a description, so they are named only once a file has a problem.

// isInvisible reports whether r is such a character.
func isInvisible(r rune) bool {
	return r > unicode.MaxASCII && (unicode.IsSpace(r) || unicode.Is(unicode.Cf, r))
}

// nameOf gives "a no-break space (U+00A0)".
func nameOf(r rune) string {
	name, article := strings.ToLower(runenames.Name(r)), "a"
	if unicode.IsControl(r) {
		name = "control character"
	}
	if strings.IndexAny(name, "aeiou") == 0 {
		article = "an"
	}
	return fmt.Sprintf("%s %s (%U)", article, name, r)
}

// asItLooks is text with a space for each invisible character that has a width.
func asItLooks(text string) string {
	return strings.Map(func(r rune) rune {
		switch {
		case !isInvisible(r):
			return r
		case unicode.IsSpace(r):
			return ' '
		}
		return -1
	}, text)
}

// findMisleading notes the invisible characters that give a file another structure
// than it seems to have: the first on each line. Tokens are those of text.
func (s *source) findMisleading(text string, tokens token.Tokens) {
	if !strings.ContainsFunc(text, isInvisible) || slices.Equal(structure(tokens), structure(lexer.Tokenize(asItLooks(text)+"\n"))) {
		return
	}
	// The lexer's columns are not exact, but its tokens have the characters in order.
	var owners []int
	for i, t := range tokens {
		for _, r := range t.Origin {
			if isInvisible(r) {
				owners = append(owners, i)
			}
		}
	}
	seen := 0
	for row, line := range s.masked {
		previous, found, characters := ':', false, []rune(line) // a line's start is like a value's
		for column, r := range characters {
			if !isInvisible(r) {
				if r != ' ' {
					previous = r
				}
				continue
			}
			owner := -1
			if seen++; seen <= len(owners) {
				owner = owners[seen-1]
			}
			byMark := strings.ContainsRune(`:-,[]{}'"|>`, previous) || column+1 < len(characters) && characters[column+1] == '#'
			if !found && (owner < 0 || !isProse(tokens, owner) && (byMark || isKey(tokens, owner))) {
				found, s.misleading = true, append(s.misleading, misleading{position{row + 1, column + 1}, r})
			}
		}
	}
}

// misleading is an invisible character that changes a file's structure.
type misleading struct {
	at        position
	character rune
}

func (m misleading) message() string {
	if unicode.IsSpace(m.character) {
		return nameOf(m.character) + " is not a space to YAML; replace it with an ordinary space"
	}
	return nameOf(m.character) + " is hidden here, and YAML takes it for a letter; delete it"
}

// structure is the keys and marks of a file, with one entry for any value.
func structure(tokens token.Tokens) []string {
	parts := make([]string, len(tokens))
	for i, t := range tokens {
		if parts[i] = t.Indicator.String(); isKey(tokens, i) {
			parts[i] = t.Value
		}
	}
	return parts
}

// isProse reports whether a token is a comment, or text in quotes or in a block.
func isProse(tokens token.Tokens, i int) bool {
	if slices.Contains([]token.Type{token.CommentType, token.SingleQuoteType, token.DoubleQuoteType}, tokens[i].Type) {
		return true
	}
	if i > 0 && tokens[i-1].Type == token.CommentType {
		i--
	}
	return i > 0 && tokens[i-1].Indicator == token.BlockScalarIndicator
}

// invisibleNote names an invisible character in the value that starts at a column
// of line, for the end of a message about that value.
func invisibleNote(line string, column int) string {
	if len(line) > maxSearchedLine || !strings.ContainsFunc(line, isInvisible) {
		return ""
	}
	characters := []rune(line)
	start := min(column-1, len(characters))
	for start > 0 && isInvisible(characters[start-1]) {
		start--
	}
	for i := start; i < len(characters) && characters[i] != ',' && characters[i] != '#'; i++ {
		if isInvisible(characters[i]) {
			return fmt.Sprintf("; column %d has %s", i+1, nameOf(characters[i]))
		}
	}
	return ""
}

// HasInvisible reports whether a value without quotes holds a character such as a
// no-break space. Any [Node.Problem] with the value then names it.
func (n *Node) HasInvisible() bool {
	return n.Kind() == Plain && strings.ContainsFunc(n.masked, isInvisible)
}

package listing

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// Safe makes text fit for a terminal. Control characters, direction overrides
// and other invisible characters are spelt out as Go does (\n, \x1b, \u202e),
// and a byte that is not UTF-8 becomes U+FFFD.
func Safe(text string) string {
	return escape(text, func(r rune) string { return strings.Trim(strconv.QuoteRuneToASCII(r), "'") })
}

// jsonEscape spells out the characters that JSON allows raw but a terminal acts on.
func jsonEscape(r rune) string {
	if high, low := utf16.EncodeRune(r); high != unicode.ReplacementChar {
		return fmt.Sprintf(`\u%04x\u%04x`, high, low)
	}
	return fmt.Sprintf(`\u%04x`, r)
}

func escape(text string, spell func(rune) string) string {
	if utf8.ValidString(text) && !strings.ContainsFunc(text, invisible) {
		return text
	}
	var out strings.Builder
	for _, r := range text {
		if invisible(r) {
			out.WriteString(spell(r))
		} else {
			out.WriteRune(r)
		}
	}
	return out.String()
}

func invisible(r rune) bool { return !unicode.IsGraphic(r) }

// SafeJSON is [Safe] for JSON text, whose value it keeps.
func SafeJSON(text string) string { return escape(text, jsonEscape) }

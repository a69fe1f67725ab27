package suggest

import (
	"fmt"
	"strings"
)

// firstMark starts the private characters that the reader of rule files uses for
// ${NAME}. It tells them from its own only where they are not escaped.
const firstMark = 0x100000

// quote is text as a YAML string on one line, which a rule file reads back as just that text.
func quote(text string) string {
	var out strings.Builder
	out.WriteByte('"')
	for i, r := range text {
		switch {
		case r == '"', r == '\\':
			out.WriteString(`\` + string(r))
		case strings.HasPrefix(text[i:], "${"):
			out.WriteString("$$")
		case r >= firstMark, ' ' <= r && r <= '~' && r != '}': // Up to a bare }, escapes after $${ would not be read.
			out.WriteRune(r)
		case r <= 0xFFFF:
			fmt.Fprintf(&out, `\u%04x`, r)
		default:
			fmt.Fprintf(&out, `\U%08x`, r)
		}
	}
	out.WriteByte('"')
	return out.String()
}

// mention is text for a comment or a terminal.
func mention(text string) string {
	const most = 80
	if runes := []rune(text); len(runes) > most {
		text = string(runes[:most]) + "..."
	}
	return fmt.Sprintf("%+q", text)
}

// sizeInFile is what a list's item takes of a rule file. A file also has a bound on its
// punctuation and its references, so such characters count as many bytes.
func sizeInFile(name string) int {
	const line, special = 40, 64
	size := line + len(quote(name))
	for _, r := range name {
		if r >= firstMark || strings.ContainsRune("$,:-?[]{}", r) {
			size += special
		}
	}
	return size
}

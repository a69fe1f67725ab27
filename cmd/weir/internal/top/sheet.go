package top

import (
	"slices"
	"strings"

	"github.com/charmbracelet/x/ansi"
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/weir/weir/cmd/weir/internal/listing"
	"github.com/weir/weir/events"
)

// sheet is a page that covers the pane: the help, an open row, or an ask that
// waits for its answer to be confirmed.
type sheet struct {
	title         string
	names, values []string
	first         int
	// prose is wrapped at spaces. Other values keep every character.
	prose bool
	// ask is the id of the ask on the sheet, if it is one, and answer what the
	// operator is about to say to it.
	ask    string
	answer answer
}

func helpSheet() *sheet {
	s := &sheet{title: "Keys", prose: true}
	for _, line := range [][2]string{
		{"1-5 tab ← →", "switch pane"},
		{"↑ ↓ j k", "move; also pgup, pgdn, home and end"},
		{"enter", "open the row in full"},
		{"/", "filter by vm=ID, rule=ID, corp=ID, profile=ID and any words"},
		{"a, then Y", "approve the selected ask, once"},
		{"d, then Y", "deny the selected ask"},
		{"esc", "close, or clear the filter"},
		{"q", "close, or quit"},
		{"█ ▒ ·", "in a bar: spent, held by calls in flight, free"},
	} {
		s.names, s.values = append(s.names, line[0]), append(s.values, line[1])
	}
	return s
}

func recordSheet(title string, record any) *sheet {
	s := &sheet{title: title}
	a, isAsk := record.(events.AskRecord)
	if !isAsk {
		s.names, s.values = fields(record)
		return s
	}
	s.ask, s.names = a.ID, []string{"reason", "waives"}
	s.values = []string{listing.Safe(a.Reason), listing.Safe(strings.Join(a.Rules, ", "))}
	// What the event would do comes before its id, its time and the like.
	names, values := fields(a.Event)
	for _, body := range []bool{true, false} {
		for i, name := range names {
			if strings.Contains(name, ".") == body {
				s.names, s.values = append(s.names, name), append(s.values, values[i])
			}
		}
	}
	return s
}

// lines wraps the values and shortens nothing.
func (s *sheet) lines(width int) (lines []string) {
	column := 0
	for _, name := range s.names {
		if n := ansi.StringWidth(name); n <= width/2-gutter {
			column = max(column, n)
		}
	}
	wrap := func(text string, width int) []string {
		if s.prose {
			text = ansi.Wordwrap(text, width, "")
		}
		return strings.Split(ansi.Hardwrap(text, max(width, 2), true), "\n")
	}
	for i, name := range s.names {
		if ansi.StringWidth(name) > column {
			for _, part := range wrap(name, width-gutter) {
				lines = append(lines, "  "+accent.Render(part))
			}
			name = ""
		}
		for _, part := range wrap(s.values[i], width-gutter-column-gap) {
			lines = append(lines, "  "+accent.Render(name)+strings.Repeat(" ", column-ansi.StringWidth(name)+gap)+part)
			name = ""
		}
	}
	return lines
}

// fields lists all of a record, one value a line, each under its path in the JSON.
func fields(record any) (names, values []string) {
	data, _ := json.Marshal(record, json.Deterministic(true), jsontext.AllowInvalidUTF8(true)) // it came from JSON
	for in := jsontext.NewDecoder(strings.NewReader(string(data)), jsontext.AllowDuplicateNames(true)); ; {
		inside, before := in.StackIndex(in.StackDepth())
		token, err := in.ReadToken()
		if err != nil {
			return names, values
		}
		value := token.String()
		switch kind := token.Kind(); {
		case kind == '}' && before == 0:
			value = "{}"
		case kind == ']' && before == 0:
			value = "[]"
		case kind == '{', kind == '[', kind == ']', inside == '{' && before%2 == 0:
			continue
		case value == "" || strings.TrimSpace(value) != value:
			value = `"` + value + `"`
		}
		names = append(names, listing.Safe(strings.Join(slices.Collect(in.StackPointer().Tokens()), ".")))
		values = append(values, listing.Safe(value))
	}
}

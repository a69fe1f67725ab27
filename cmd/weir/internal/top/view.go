package top

import (
	"fmt"
	"strings"
	"time"

	tea "charm.land/bubbletea/v2"
	"charm.land/lipgloss/v2"
	"github.com/charmbracelet/x/ansi"

	"github.com/weir/weir/cmd/weir/internal/listing"
)

const (
	minWidth, minHeight = 30, 6
	// A screen of fewer lines than tall has no room for the rates, or for an ask
	// under its list.
	tall = 18
	// frameLines are the status, the tabs and the last line. rateLines come on top.
	frameLines, rateLines = 3, 5
)

func (m *model) View() tea.View {
	lines := []string{"The terminal is too small."}
	if !m.tooSmall() {
		lines = []string{m.status()}
		if m.showsRates() {
			lines = append(append(append(lines, ""), m.rateLines()...), "")
		}
		lines = append(append(append(lines, m.tabs()), fill(m.body(), m.bodyHeight())...), m.lastLine())
	}
	for i, line := range lines {
		lines[i] = ansi.Truncate(line, m.width, "…")
	}
	view := tea.NewView(strings.Join(lines, "\n"))
	view.AltScreen = true
	return view
}

func fill(lines []string, height int) []string {
	return append(lines, make([]string, max(height-len(lines), 0))...)[:height]
}

func (m *model) tooSmall() bool   { return m.width < minWidth || m.height < minHeight }
func (m *model) showsRates() bool { return m.height >= tall && m.sheet == nil }
func (m *model) sheetHeight() int { return m.bodyHeight() - 1 }

func (m *model) bodyHeight() int {
	if m.showsRates() {
		return m.height - frameLines - rateLines
	}
	return m.height - frameLines
}

// tableHeight leaves a line for the pane's heading, and room for the selected ask.
func (m *model) tableHeight() int {
	height := m.bodyHeight() - 1
	if m.pane == asksPane && m.height >= tall {
		return min(max(height/3, 4), len(m.tables[asksPane].rows)+1)
	}
	return height
}

func (m *model) status() string {
	name := bold.Render("weir top") + "  "
	switch {
	case m.down != nil && m.at.IsZero():
		return name + danger.Render("○ disconnected, retrying")
	case m.down != nil:
		return name + danger.Render("○ disconnected, retrying; showing "+m.at.Format(time.TimeOnly))
	case m.at.IsZero():
		return name + faint.Render("○ connecting")
	}
	left := name + good.Render("● live") + "  " + faint.Render(listing.Safe(m.Address))
	right := fmt.Sprintf("%s in flight  %s", figure(m.stats.Holds), m.at.Format(time.TimeOnly))
	if room := m.width - ansi.StringWidth(left+right); room >= gap {
		return left + strings.Repeat(" ", room) + right
	}
	return left
}

func (m *model) rateLines() []string {
	decided, refused := totals(&m.stats)
	line := func(name string, s series, write func(float64) string, unit, total string, style lipgloss.Style) string {
		const head, tail = 23, 33
		text, width := fmt.Sprintf("  %-7s %8s%-4s ", name, write(s.now()), unit), m.width-head
		if width < tail+16 {
			return text + style.Render(s.sparkline(width))
		}
		width -= tail
		return text + style.Render(s.sparkline(width)) + faint.Render(fmt.Sprintf("  peak %-9s  total %s", write(s.last(width).peak()), total))
	}
	return []string{
		line("Events", m.rates.decided, figure, "/s", figure(decided), accent),
		line("Refused", m.rates.refused, figure, "/s", figure(refused), danger),
		line("Spend", m.rates.spend, dollars, "/min", dollars(m.stats.Spent.Dollars()), good),
	}
}

func (m *model) tabs() string {
	var line string
	for _, short := range []bool{false, true} {
		line = ""
		for p := range paneCount {
			text, style := fmt.Sprint(p+1), plain
			if !short || p == m.pane {
				text += " " + paneNames[p]
			}
			if n := len(m.tables[asksPane].rows); p == asksPane && n > 0 {
				text, style = fmt.Sprintf("%s (%d)", text, n), warning
			}
			line += style.Reverse(p == m.pane).Bold(p == m.pane).Render(" " + text + " ")
		}
		if ansi.StringWidth(line) <= m.width {
			break
		}
	}
	return line
}

// heading is a line across the screen with a title, and notes of any origin.
func (m *model) heading(title string, notes ...string) string {
	text := faint.Render("─ ") + bold.Render(title) + " "
	for _, note := range notes {
		if note != "" {
			text += faint.Render("· " + listing.Safe(note) + " ")
		}
	}
	return text + faint.Render(strings.Repeat("─", max(m.width-ansi.StringWidth(text), 0)))
}

func (m *model) body() []string {
	switch s := m.sheet; {
	case s != nil:
		lines, place := s.lines(m.width), ""
		if len(lines) > m.sheetHeight() {
			place = fmt.Sprintf("lines %d-%d of %d", s.first+1, s.first+m.sheetHeight(), len(lines))
		}
		return append([]string{m.heading(s.title, place, s.ask)}, lines[s.first:]...)
	case m.at.IsZero():
		return []string{"", "  " + faint.Render("Waiting for the engine.")}
	case m.pane == overviewPane:
		return m.overview()
	}
	t, c, place := m.tables[m.pane], m.cursors[m.pane], ""
	if len(t.rows) > 0 {
		place = fmt.Sprintf("%d of %d", c.index+1, len(t.rows))
	}
	lines := append([]string{m.heading(paneNames[m.pane], place, t.note)}, t.render(m.width, m.tableHeight(), c.first, c.index)...)
	if room := m.bodyHeight() - len(lines) - 1; m.pane == asksPane && len(t.rows) > 0 && room > 1 {
		event, note := recordSheet("", t.rows[c.index].record).lines(m.width), ""
		if len(event) > room {
			note = "enter shows the rest"
		}
		lines = append(append(lines, m.heading("Selected", note)), event...)
	}
	return lines
}

// overview deals its lines out among the panes that have rows left to show.
func (m *model) overview() (lines []string) {
	panes, heights := []pane{countersPane, detectionsPane}, map[pane]int{}
	if len(m.tables[asksPane].rows) > 0 {
		panes = append([]pane{asksPane}, panes...)
	}
	room := m.bodyHeight() - len(panes)
	for range m.bodyHeight() {
		for _, p := range panes {
			if room > 0 && heights[p] <= len(m.tables[p].rows) {
				heights[p]++
				room--
			}
		}
	}
	for _, p := range panes {
		t, more := m.tables[p], ""
		if shown := max(heights[p]-1, 1); len(t.rows) > shown {
			more = fmt.Sprintf("%d more", len(t.rows)-shown)
		}
		lines = append(append(lines, m.heading(paneNames[p], more, t.note)), t.render(m.width, heights[p], 0, -1)...)
	}
	return lines
}

func (m *model) lastLine() string {
	switch s := m.sheet; {
	case m.typing:
		draft := listing.Safe(m.draft)
		line := "/" + ansi.TruncateLeft(draft, ansi.StringWidth(draft)+3-m.width, "") + selected.Render(" ")
		if draft == "" {
			line += faint.Render(" vm=ID rule=ID corp=ID profile=ID or words, then enter")
		}
		return line
	case m.notice.text != "" && m.notice.style != nil:
		return m.notice.style.Render(listing.Safe(m.notice.text))
	case m.notice.text != "":
		return listing.Safe(m.notice.text)
	case s != nil && m.unread():
		return warning.Render("Scroll to the end (↓) to approve.")
	case s != nil && s.answer != "":
		return warning.Bold(true).Render(fmt.Sprintf("Press Y to %s this.", s.answer)) + faint.Render(" Any other key cancels.")
	case s != nil && s.ask != "":
		return m.hints("esc close", "a approve", "d deny", "↑↓ scroll")
	case s != nil:
		return m.hints("esc close", "↑↓ scroll")
	case m.down != nil:
		return m.hints("q quit") + danger.Render(listing.Safe(m.down.Error()))
	case m.pane == asksPane:
		return m.hints("a approve", "d deny", "? help", "q quit", "/ filter", "enter open", "tab pane")
	case m.pane == overviewPane:
		return m.hints("? help", "q quit", "/ filter", "tab pane")
	default:
		return m.hints("? help", "q quit", "/ filter", "enter open", "tab pane")
	}
}

// hints shows the filter in force, and as many keys as fit.
func (m *model) hints(hints ...string) (line string) {
	if m.filter.text != "" && m.sheet == nil {
		line = accent.Render("/"+listing.Safe(m.filter.text)) + "  "
		hints = append([]string{"esc clear"}, hints...)
	}
	for _, hint := range hints {
		if key, does, _ := strings.Cut(hint, " "); ansi.StringWidth(line+hint)+gap <= m.width {
			line += bold.Render(key) + " " + faint.Render(does) + "  "
		}
	}
	return line
}

package top

import (
	"math"
	"slices"
	"strings"

	"charm.land/lipgloss/v2"
	"github.com/charmbracelet/x/ansi"

	"github.com/weir/weir/cmd/weir/internal/listing"
)

// The colours are the terminal's own, so they suit a light theme and a dark one.
var (
	plain    = lipgloss.NewStyle()
	faint    = plain.Faint(true)
	bold     = plain.Bold(true)
	selected = plain.Reverse(true)
	good     = plain.Foreground(lipgloss.Green)
	warning  = plain.Foreground(lipgloss.Yellow)
	danger   = plain.Foreground(lipgloss.Red)
	accent   = plain.Foreground(lipgloss.Cyan)
)

const (
	gutter, gap = 2, 2
	barWidth    = 20
)

type column struct {
	title string
	right bool
	// ends says that long text loses its middle, as its end tells rows apart.
	ends bool
	// least is how far the column may be squeezed. Zero means not at all.
	least int
	// spare columns are dropped from a narrow screen, the highest first.
	spare int
}

// cell is text of any origin, or a bar.
type cell struct {
	text  string
	style *lipgloss.Style
	bar   *bar
}

// bar holds shares of a limit.
type bar struct{ spent, held float64 }

type row struct {
	id    string
	cells []cell
	// record is what opening the row shows.
	record any
}

type table struct {
	columns []column
	rows    []row
	// note follows the title, and empty stands in for no rows.
	note, empty string
}

// render returns the titles and the rows from first on, in at most height lines.
func (t table) render(width, height, first, chosen int) []string {
	if len(t.rows) == 0 {
		return []string{"  " + faint.Render(t.empty)}
	}
	titles := row{}
	for _, c := range t.columns {
		titles.cells = append(titles.cells, cell{text: c.title, style: &faint})
	}
	rows := append([]row{titles}, t.rows[first:min(first+max(height-1, 1), len(t.rows))]...)
	widths := t.fit(rows, width)
	var lines []string
	for i, r := range rows {
		lines = append(lines, t.line(r, widths, width, i > 0 && first+i-1 == chosen))
	}
	if height < 2 {
		return lines[1:]
	}
	return lines
}

// fit returns each column's width, which is zero for one that is dropped.
func (t table) fit(rows []row, width int) []int {
	widths, least := make([]int, len(t.columns)), make([]int, len(t.columns))
	for i, c := range t.columns {
		for _, r := range rows {
			if widths[i] = max(widths[i], min(ansi.StringWidth(listing.Safe(r.cells[i].text)), width)); r.cells[i].bar != nil {
				widths[i] = barWidth
			}
		}
		if least[i] = widths[i]; c.least > 0 {
			least[i] = min(c.least, widths[i])
		}
	}
	for lineWidth(least) > width {
		drop := -1
		for i, c := range t.columns {
			if widths[i] > 0 && c.spare > 0 && (drop < 0 || c.spare > t.columns[drop].spare) {
				drop = i
			}
		}
		if drop < 0 {
			clear(least)
			break
		}
		widths[drop], least[drop] = 0, 0
	}
	for lineWidth(widths) > width && !slices.Equal(widths, least) {
		widest := -1
		for i := range widths {
			if widths[i] > least[i] && (widest < 0 || widths[i] > widths[widest]) {
				widest = i
			}
		}
		widths[widest]--
	}
	return widths
}

func lineWidth(widths []int) int {
	total := gutter - gap
	for _, w := range widths {
		if w > 0 {
			total += w + gap
		}
	}
	return total
}

func (t table) line(r row, widths []int, width int, chosen bool) string {
	var parts []string
	for i, c := range r.cells {
		if widths[i] == 0 {
			continue
		}
		text := t.columns[i].shorten(listing.Safe(c.text), widths[i])
		if c.bar != nil {
			text = c.bar.draw(widths[i])
		}
		padding := strings.Repeat(" ", max(widths[i]-ansi.StringWidth(text), 0))
		if c.style != nil && !chosen {
			text = c.style.Render(text)
		}
		if t.columns[i].right {
			parts = append(parts, padding+text)
		} else {
			parts = append(parts, text+padding)
		}
	}
	line := strings.Join(parts, strings.Repeat(" ", gap))
	if chosen {
		return selected.Render("› " + line + strings.Repeat(" ", max(width-lineWidth(widths), 0)))
	}
	return "  " + line
}

func (c column) shorten(text string, width int) string {
	if whole := ansi.StringWidth(text); c.ends && whole > width {
		end := ansi.TruncateLeft(text, whole-width/3, "")
		text = ansi.Truncate(text, width-ansi.StringWidth(end), "…") + end
	}
	return ansi.Truncate(text, width, "…")
}

// draw fills the bar only when the limit is reached, and shows any hold.
func (b bar) draw(width int) string {
	cells := func(share float64) int { return int(math.Floor(min(max(share, 0), 1) * float64(width))) }
	spent, used := cells(b.spent), cells(b.spent+b.held)
	if b.held > 0 && used == spent {
		used = min(used+1, width)
	}
	return strings.Repeat("█", spent) + strings.Repeat("▒", used-spent) + strings.Repeat("·", width-used)
}

package listing

import (
	"bufio"
	"cmp"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/width"
)

const (
	// blockLines is how many lines are measured before any is printed.
	blockLines = 1000
	// maxWidth keeps one huge cell from widening every line. Such a cell is
	// printed whole, and pushes only its own line out of step.
	maxWidth = 64
	gap      = 2
)

// table aligns lines a block at a time. Columns keep their widths from one
// block to the next and only ever grow, which text/tabwriter cannot do.
type table struct {
	widths []int
	lines  [][]string
}

func (t *table) add(cells []string) {
	for i, cell := range cells {
		cells[i] = cmp.Or(Safe(cell), "-")
		if n := displayWidth(cells[i]); n <= maxWidth {
			t.widths[i] = max(t.widths[i], n)
		}
	}
	t.lines = append(t.lines, cells)
}

func (t *table) print(out *bufio.Writer) error {
	lines := t.lines
	t.lines = nil
	for _, cells := range lines {
		var line strings.Builder
		for i, cell := range cells {
			line.WriteString(cell)
			if i < len(cells)-1 {
				line.WriteString(strings.Repeat(" ", max(t.widths[i]-displayWidth(cell), 0)+gap))
			}
		}
		line.WriteByte('\n')
		if _, err := out.WriteString(line.String()); err != nil {
			return err
		}
	}
	return nil
}

// displayWidth is how many columns of a terminal the text takes.
func displayWidth(text string) (n int) {
	for _, r := range text {
		if r < utf8.RuneSelf {
			n++
			continue
		}
		switch kind := width.LookupRune(r).Kind(); {
		case unicode.In(r, unicode.Mn, unicode.Me):
		case kind == width.EastAsianWide, kind == width.EastAsianFullwidth:
			n += 2
		default:
			n++
		}
	}
	return n
}

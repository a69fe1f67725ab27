// Package export writes the ledger's rows in the forms that other tools read:
// CSV for a spreadsheet, and OCSF for a SIEM.
//
// It promises that text from a guest stays text: no cell is a formula, and none
// can start another cell or row.
package export

import (
	"bufio"
	"io"
	"strings"

	"github.com/weir/weir/cmd/weir/internal/listing"
	"github.com/weir/weir/events/lazy"
)

// Column is one column of a CSV file.
type Column[T any] struct {
	title string
	// cell gives the value as it is written, quotes included.
	cell func(T) string
}

// text is a column that may hold anything. An apostrophe goes before whatever a
// spreadsheet would run as a formula.
func text[T any](title string, value func(T) string) Column[T] {
	return Column[T]{title, func(row T) string {
		cell := listing.Safe(value(row))
		if cell == "" {
			return ""
		}
		if strings.IndexAny(strings.TrimSpace(cell), "=+-@＝＋－＠") == 0 {
			cell = "'" + cell
		}
		// In many locales a spreadsheet splits at semicolons, even inside these quotes.
		cell = afterSemicolon.ReplaceAllString(cell, ";'$1")
		return `"` + strings.ReplaceAll(cell, `"`, `""`) + `"`
	}}
}

var afterSemicolon = lazy.Regexp(`;([\pZ"]*[-=+@＝＋－＠])`)

// CSV writes rows under a line of titles, which it writes even if there are none.
type CSV[T any] struct {
	out     *bufio.Writer
	columns []Column[T]
	rows    int
}

// NewCSV returns a writer of these columns.
func NewCSV[T any](w io.Writer, columns []Column[T]) *CSV[T] {
	c := &CSV[T]{out: bufio.NewWriter(w), columns: columns}
	_ = c.writeLine(func(column Column[T]) string { return column.title }) // Flush returns the error.
	return c
}

// Write adds a row, which may not be written until [CSV.Flush].
func (c *CSV[T]) Write(row T) error {
	c.rows++
	return c.writeLine(func(column Column[T]) string { return column.cell(row) })
}

func (c *CSV[T]) writeLine(cell func(Column[T]) string) error {
	cells := make([]string, len(c.columns))
	for i, column := range c.columns {
		cells[i] = cell(column)
	}
	_, err := c.out.WriteString(strings.Join(cells, ",") + "\r\n")
	return err
}

// Flush writes every row so far.
func (c *CSV[T]) Flush() error { return c.out.Flush() }

// Rows is the number of rows written.
func (c *CSV[T]) Rows() int { return c.rows }

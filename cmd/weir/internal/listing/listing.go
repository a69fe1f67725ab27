// Package listing prints rows as an aligned table or as JSON Lines.
//
// It promises flat memory however many rows there are, and that text from a
// guest stays text: no cell can move the cursor, start a line or reorder one.
package listing

import (
	"bufio"
	"io"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// Column is one column of a table. An empty cell is printed as "-".
type Column[T any] struct {
	Title string
	Cell  func(T) string
}

// Writer prints one listing. It is not safe for concurrent use.
type Writer[T any] struct {
	out     *bufio.Writer
	columns []Column[T]
	table   *table // nil for JSON Lines
	rows    int
}

// New returns a writer of a table with these columns or, with asJSON, of one
// whole T a line. A listing without rows prints nothing, not even titles.
func New[T any](w io.Writer, asJSON bool, columns []Column[T]) *Writer[T] {
	writer := &Writer[T]{out: bufio.NewWriter(w), columns: columns}
	if !asJSON {
		writer.table = &table{widths: make([]int, len(columns))}
	}
	return writer
}

// Write adds a row, which may not be printed until [Writer.Flush].
func (w *Writer[T]) Write(row T) error {
	w.rows++
	if w.table == nil {
		return w.writeJSON(row)
	}
	if w.rows == 1 {
		w.addLine(func(c Column[T]) string { return c.Title })
	}
	w.addLine(func(c Column[T]) string { return c.Cell(row) })
	if len(w.table.lines) < blockLines {
		return nil
	}
	return w.table.print(w.out)
}

func (w *Writer[T]) addLine(cell func(Column[T]) string) {
	cells := make([]string, len(w.columns))
	for i, column := range w.columns {
		cells[i] = cell(column)
	}
	w.table.add(cells)
}

func (w *Writer[T]) writeJSON(row T) error {
	line, err := json.Marshal(row, json.Deterministic(true), jsontext.AllowInvalidUTF8(true))
	if err != nil {
		return err
	}
	_, err = w.out.WriteString(escape(string(line), jsonEscape) + "\n")
	return err
}

// Flush prints every row so far. More may follow, under the same titles.
func (w *Writer[T]) Flush() error {
	if w.table != nil {
		if err := w.table.print(w.out); err != nil {
			return err
		}
	}
	return w.out.Flush()
}

// Rows is the number of rows written.
func (w *Writer[T]) Rows() int { return w.rows }

package listing

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/weir/weir/engine"
)

// Time is a time in UTC, or a dash for none.
func Time(t time.Time) string {
	if t.IsZero() {
		return "-"
	}
	return t.UTC().Format(time.RFC3339)
}

// Pairs is NAME=VALUE words in the order of their names, or a dash for none.
func Pairs(pairs map[string]string) string {
	var words []string
	for _, name := range slices.Sorted(maps.Keys(pairs)) {
		words = append(words, name+"="+pairs[name])
	}
	return cmp.Or(strings.Join(words, " "), "-")
}

// Print writes rows as a table or as JSON Lines.
func Print[T any](w io.Writer, asJSON bool, rows []T, columns []Column[T]) error {
	out := New(w, asJSON, columns)
	for _, row := range rows {
		if err := out.Write(row); err != nil {
			return err
		}
	}
	return out.Flush()
}

// Figure is an amount in the unit of a counter's measure.
func Figure(c engine.Counter, n float64) string {
	if c.Measure == "cost" {
		return "$" + strconv.FormatFloat(n, 'f', -1, 64)
	}
	return strconv.FormatFloat(n, 'f', -1, 64)
}

// Plural is a count with its noun: "1 rule", "2 rules".
func Plural[N int | int64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// Bytes is a size in the largest decimal unit that it fills.
func Bytes(n int64) string {
	if n < 1000 {
		return Plural(n, "byte")
	}
	size, units := float64(n)/1000, "kMGTPE"
	for ; size >= 999.95; size /= 1000 {
		units = units[1:]
	}
	return fmt.Sprintf("%.1f %cB", size, units[0])
}

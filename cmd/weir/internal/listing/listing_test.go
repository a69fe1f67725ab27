package listing_test

import (
	"errors"
	"io"
	"os"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/weir/weir/cmd/weir/internal/listing"
)

type pair [2]string

var columns = []listing.Column[pair]{
	{Title: "VM", Cell: func(p pair) string { return p[0] }},
	{Title: "NOTE", Cell: func(p pair) string { return p[1] }},
}

// show writes each batch of rows and flushes after it.
func show[T any](w *listing.Writer[T], batches ...[]T) (err error) {
	for _, batch := range batches {
		for _, row := range batch {
			err = errors.Join(err, w.Write(row))
		}
		err = errors.Join(err, w.Flush())
	}
	return err
}

func Example() {
	w := listing.New(os.Stdout, false, columns)
	_ = w.Write(pair{"vm-1", "fine"})
	_ = w.Write(pair{"", "\x1b[2Jtwo\nlines"})
	_ = w.Flush()
	// Output:
	// VM    NOTE
	// vm-1  fine
	// -     \x1b[2Jtwo\nlines
}

func TestTable(t *testing.T) {
	huge := strings.Repeat("x", 100)
	for name, c := range map[string]struct {
		batches [][]pair
		want    string
	}{
		"no rows":          {[][]pair{nil}, ""},
		"widths only grow": {[][]pair{{{"abcd", "1"}}, {{"a", "2"}}, {{"abcde", "3"}}}, "VM    NOTE\nabcd  1\na     2\nabcde  3\n"},
		"wide and marks":   {[][]pair{{{"日本", "1"}, {"e\u0301", "2"}}}, "VM    NOTE\n日本  1\ne\u0301     2\n"},
		"one huge cell":    {[][]pair{{{huge, "1"}, {"a", "2"}}}, "VM  NOTE\n" + huge + "  1\na   2\n"},
	} {
		var out strings.Builder
		if err := show(listing.New(&out, false, columns), c.batches...); err != nil || out.String() != c.want {
			t.Errorf("%s: got %q and %v, want %q", name, out.String(), err, c.want)
		}
	}
}

func TestLongTablePrintsAsItGoes(t *testing.T) {
	var out strings.Builder
	w := listing.New(&out, false, columns)
	for range 10_000 {
		if err := w.Write(pair{"vm-1", "a note"}); err != nil {
			t.Fatal(err)
		}
	}
	if lines := strings.Count(out.String(), "\n"); lines < 8000 || w.Rows() != 10_000 {
		t.Errorf("%d of %d rows were printed before Flush", lines, w.Rows())
	}
}

func TestSafe(t *testing.T) {
	for text, want := range map[string]string{
		`plain \046 é 日本'`:          `plain \046 é 日本'`,
		"a\tb\r\x00\x7f":            `a\tb\r\x00\x7f`,
		"\u009b31m":                 `\u009b31m`,
		"\u202egpj\u2066\u2028":     `\u202egpj\u2066\u2028`,
		"zero\u200bwidth\U000e0041": `zero\u200bwidth\U000e0041`,
		"\x9b":                      "\ufffd",
	} {
		if got := listing.Safe(text); got != want {
			t.Errorf("Safe(%q) = %q, want %q", text, got, want)
		}
	}
}

func TestJSONIsHarmlessAndLossless(t *testing.T) {
	var out strings.Builder
	row := map[string]string{"b": "\x1b\u009b\u202e\U000e0041é", "a": "1"}
	err := show(listing.New[map[string]string](&out, true, nil), []map[string]string{row})
	if want := `{"a":"1","b":"\u001b\u009b\u202e\udb40\udc41é"}` + "\n"; err != nil || out.String() != want {
		t.Fatalf("got %q and %v, want %q", out.String(), err, want)
	}
	var back map[string]string
	if err := json.Unmarshal([]byte(out.String()), &back); err != nil || back["b"] != row["b"] {
		t.Errorf("read back %q and %v", back, err)
	}
}

func TestWriteErrorIsReported(t *testing.T) {
	for _, asJSON := range []bool{false, true} {
		r, w := io.Pipe()
		r.Close()
		if err := show(listing.New(w, asJSON, columns), []pair{{"a", "b"}}); !errors.Is(err, io.ErrClosedPipe) {
			t.Errorf("got %v", err)
		}
	}
}

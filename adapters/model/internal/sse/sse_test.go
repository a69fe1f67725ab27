package sse

import (
	"bytes"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// transcript is the data of a stream, with | where an event ends.
type transcript struct{ strings.Builder }

func (t *transcript) Data(p []byte) { t.Write(p) }
func (t *transcript) EndEvent()     { t.WriteByte('|') }

var lineEnding = regexp.MustCompile("\r\n|\r|\n")

// readWhole is what the parser should find, worked out with the stream in hand.
func readWhole(stream string) (want string) {
	lines := lineEnding.Split(stream, -1)
	for i, line := range lines {
		ended := i < len(lines)-1
		if data, is := strings.CutPrefix(line, "data:"); is && ended {
			want += data + "\n"
		} else if is {
			want += data
		} else if line == "" && ended {
			want += "|"
		}
	}
	return want
}

func addStreams(f *testing.F) {
	for _, stream := range []string{
		"data: a\n\n: ping\n\nevent: x\ndata:b\ndata: c\n\n", "data: a\r\n\r\ndata: drop\r\n\r\ndata: b\r\n\r\n",
		"data: drop\r\rdat\rdatab: x\r\rdata: cut", "\n\r\n\ndata:\n\n",
	} {
		f.Add(stream, uint8(0))
		f.Add(stream, uint8(200))
	}
}

func FuzzParser(f *testing.F) {
	addStreams(f)
	f.Fuzz(func(t *testing.T, stream string, size uint8) {
		var got transcript
		parser := Parser{Handler: &got}
		for piece := range slices.Chunk([]byte(stream), int(size)+1) {
			parser.Parse(piece)
		}
		if want := readWhole(stream); got.String() != want {
			t.Errorf("got %q, want %q", got.String(), want)
		}
	})
}

func edit(stream string, size int, dropping string) string {
	editor := Editor{Edit: func(event []byte) []byte {
		if dropping != "" && bytes.Contains(event, []byte(dropping)) {
			return nil
		}
		return event
	}}
	var out []byte
	for piece := range slices.Chunk([]byte(stream), size) {
		out = editor.Append(out, piece)
	}
	return string(editor.Flush(out))
}

func FuzzEditor(f *testing.F) {
	addStreams(f)
	f.Fuzz(func(t *testing.T, stream string, size uint8) {
		if got := edit(stream, int(size)+1, ""); got != stream {
			t.Errorf("with no edits got %q", got)
		}
		if got, want := edit(stream, int(size)+1, "drop"), edit(stream, len(stream)+1, "drop"); got != want {
			t.Errorf("got %q in pieces and %q whole", got, want)
		}
	})
}

func TestEditorDropsOnlyWholeSmallEvents(t *testing.T) {
	long := "data: drop" + strings.Repeat("x", MaxEdited) + "\r\n\r\n"
	if got := edit("a\r\n\r\ndrop\r\n\r\n"+long+"drop\r\n\r\ndrop", 3, "drop"); got != "a\r\n\r\n"+long+"drop" {
		t.Errorf("got %.40q…%q", got, got[max(len(got)-40, 0):])
	}
}

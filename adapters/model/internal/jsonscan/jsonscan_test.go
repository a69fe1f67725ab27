package jsonscan

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"
)

var testPaths = Compile([]string{"a", "b.c"}, []string{"b.t"})

type findings struct {
	values []string
	text   int
}

func (f *findings) Value(path string, value []byte) {
	f.values = append(f.values, path+"="+string(value))
}
func (f *findings) Text(size int) { f.text += size }
func (f *findings) End()          { f.values = append(f.values, "end") }

func scan(document []byte, size int) (found findings) {
	scanner := New(testPaths, &found)
	for piece := range slices.Chunk(document, size) {
		scanner.Scan(piece)
	}
	return found
}

// decodeValues finds the captured values of a valid document with a real decoder.
func decodeValues(dec *jsontext.Decoder, path string, found *findings) {
	kind := dec.PeekKind()
	if path != "" && path != ".b" || kind != '{' && kind != '[' {
		if value, _ := dec.ReadValue(); path == ".a" || path == ".b.c" {
			found.Value(path[1:], value)
		}
		return
	}
	_, _ = dec.ReadToken()
	for dec.PeekKind() != '}' && dec.PeekKind() != ']' {
		below := path
		if kind == '{' {
			name, _ := dec.ReadValue()
			below += "." + strings.ReplaceAll(string(name[1:len(name)-1]), ".", "_")
		}
		decodeValues(dec, below, found)
	}
	_, _ = dec.ReadToken()
}

func FuzzScanner(f *testing.F) {
	for _, document := range []string{
		`{"a" : 1 ,"b":[{"c":{"x":["]\\\"",2]},"t":"é\n"},{"c":null}],"x":{"a":2}}`, `[{"a":"\\"},[{"a":[]}],3]`, `{"b":"a","":{},"a":true}`, `{"a":[}}"b`,
	} {
		f.Add([]byte(document), uint8(0))
	}
	f.Fuzz(func(t *testing.T, document []byte, size uint8) {
		got, whole := scan(document, int(size)+1), scan(document, len(document)+1)
		if !slices.Equal(got.values, whole.values) || got.text != whole.text {
			t.Fatalf("got %v in pieces and %v whole", got, whole)
		}
		value := jsontext.Value(document)
		if !value.IsValid() || value.Kind() != '{' && value.Kind() != '[' || bytes.Count(document, []byte("[")) > maxDepth-2 || len(document) > MaxValue {
			return
		}
		var want findings
		decodeValues(jsontext.NewDecoder(bytes.NewReader(document)), "", &want)
		if want.End(); !slices.Equal(got.values, want.values) {
			t.Errorf("got %q, want %q", got.values, want.values)
		}
	})
}

func TestTextIsMeasuredAndLongValuesAreSkipped(t *testing.T) {
	got := scan([]byte(`{"a":"`+strings.Repeat("x", MaxValue)+`","b":{"t":["ab\n","\u4e2d中"],"c":1}}`), 5)
	if !slices.Equal(got.values, []string{"b.c=1", "end"}) || got.text != 9 {
		t.Errorf("got %.40q and %d bytes of text", got.values, got.text)
	}
}

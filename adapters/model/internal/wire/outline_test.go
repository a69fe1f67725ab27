package wire

import (
	"bytes"
	"slices"
	"testing"

	"github.com/go-json-experiment/json/jsontext"
)

// decodedMembers indexes an object with the JSON library alone.
func decodedMembers(document []byte) (members []member, valid bool) {
	dec := jsontext.NewDecoder(bytes.NewBuffer(document), lenient)
	if open, err := dec.ReadToken(); err != nil || open.Kind() != '{' {
		return nil, false
	}
	for dec.PeekKind() != '}' {
		m := member{after: int(dec.InputOffset())}
		name, err := dec.ReadToken()
		if err != nil {
			return nil, false
		}
		m.name = name.String()
		value, err := dec.ReadValue()
		if err != nil {
			return nil, false
		}
		m.end = int(dec.InputOffset())
		m.start = m.end - len(value)
		members = append(members, m)
	}
	return members, true
}

func FuzzOutline(f *testing.F) {
	for _, seed := range []string{
		` { "a" : 1 , "\u0062":[{"c":"]}\"\\"},null] ,"d":"\\\"\n\t\/","e":{}} x`, `{"a":"\ud83d\ude00\n\ud83d"}`, "{\"\xff\":\"\\n\xff\"}",
		`{}`, `{"a":}`, `{"a":1,}`, `{"a":1 "b":2}`, `{"a":[}]}`, `{"a":"\"}`, `{"a`, `[]`, `{"model":"m","messages":[tru]}`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, document []byte) {
		want, valid := decodedMembers(document)
		o, err := readObject(document, 0)
		if valid != (err == nil) || valid && !slices.Equal(o.members, want) {
			t.Fatalf("got %v, %v; want %v, valid %t", o, err, want, valid)
		}
		for format := Chat; int(format) < len(formats) && !valid; format++ {
			if _, err := ParseRequest("openai", Route{Format: format}, document); err == nil {
				t.Errorf("format %d takes what is not JSON", format)
			}
		}
		for _, m := range want {
			if value := document[m.start:m.end]; value[0] == '"' {
				if text, _ := jsontext.AppendUnquote(nil, value); !bytes.Equal(appendUnquoted(nil, value), text) {
					t.Errorf("%s is unquoted as %q, want %q", value, appendUnquoted(nil, value), text)
				}
			}
		}
	})
}

package eventstream

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
	"time"

	aws "github.com/aws/aws-sdk-go-v2/aws/protocol/eventstream"
)

// encode writes a message as AWS does, with a header of each type before the one that counts.
func encode(t testing.TB, kind string, payload []byte) []byte {
	var headers aws.Headers
	for i, value := range []aws.Value{
		aws.BoolValue(true), aws.BoolValue(false), aws.Int8Value(1), aws.Int16Value(1), aws.Int32Value(1), aws.Int64Value(1),
		aws.BytesValue("error"), aws.StringValue("error"), aws.TimestampValue(time.Unix(1, 0)), aws.UUIDValue{},
	} {
		headers.Set(fmt.Sprint(i), value)
	}
	headers.Set(":message-type", aws.StringValue(kind))
	var encoded bytes.Buffer
	if err := aws.NewEncoder().Encode(&encoded, aws.Message{Headers: headers, Payload: payload}); err != nil {
		t.Fatal(err)
	}
	return encoded.Bytes()
}

func parse(t testing.TB, stream []byte, size int) (found []string) {
	parser := Parser{Handle: func(payload []byte, failure bool) { found = append(found, fmt.Sprintf("%s %t", payload, failure)) }}
	for piece := range slices.Chunk(stream, size) {
		if parser.Parse(piece); len(parser.message) > MaxMessage {
			t.Fatalf("%d bytes are kept", len(parser.message))
		}
	}
	return found
}

func TestMessagesAreFoundPastOneThatIsTooLong(t *testing.T) {
	stream := slices.Concat(encode(t, "event", []byte("a")), encode(t, "event", make([]byte, 2*MaxMessage)),
		encode(t, "exception", []byte("b")), encode(t, "error", nil))
	for _, size := range []int{1, 13, len(stream)} {
		if got, want := parse(t, stream, size), []string{"a false", "b true", " true"}; !slices.Equal(got, want) {
			t.Errorf("in pieces of %d: got %.20q, want %q", size, got, want)
		}
	}
}

// FuzzParser checks that where a stream is cut changes nothing, and that any payload comes back whole.
func FuzzParser(f *testing.F) {
	f.Add(encode(f, "exception", []byte("{}")), uint8(0))
	f.Add(make([]byte, 40), uint8(5))
	f.Add([]byte("\x00\x00\x00\x14\x00\x00\x00\x04....\x01a\x07\xff...."), uint8(3))
	f.Fuzz(func(t *testing.T, data []byte, size uint8) {
		if got, want := parse(t, data, int(size)+1), parse(t, data, len(data)+1); !slices.Equal(got, want) {
			t.Errorf("in pieces %q, whole %q", got, want)
		}
		if got := parse(t, encode(t, "event", data), int(size)+1); len(data) < MaxMessage/2 && !slices.Equal(got, []string{string(data) + " false"}) {
			t.Errorf("got %q", got)
		}
	})
}

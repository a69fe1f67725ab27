package frames

import (
	"bytes"
	"io"
	"slices"
	"testing"
)

type recorder struct{ bytes.Buffer }

func (*recorder) Close() error { return nil }

// FuzzClientFrames checks that the server gets the admitted messages and no others.
func FuzzClientFrames(f *testing.F) {
	f.Add([]byte("\x01\x82\x00\x00\x00\x00ab\x89\x80\x01\x02\x03\x04\x80\x81\x01\x00\x00\x00c\x82\xfe\x00\x02\x00\x00\x00\x00no"))
	f.Fuzz(func(t *testing.T, stream []byte) {
		var server recorder
		var admitted, arrived []string
		_ = New(Config{FromClient: bytes.NewReader(stream), Server: &server, MaxBytes: 300, Buffer: new(bytes.Buffer), Admit: func(message []byte) (bool, string) {
			if len(message) > 300 {
				t.Errorf("a message of %d bytes was collected", len(message))
			}
			if len(message)%2 == 0 {
				return false, ""
			}
			admitted = append(admitted, string(message))
			return true, ""
		}}).toServer()
		for server.Len() > 0 {
			h, err := readHeader(&server)
			payload := make([]byte, h.length)
			if _, short := io.ReadFull(&server, payload); err != nil || short != nil || !h.final || !h.masked {
				t.Fatalf("the server got %+v: %v, %v", h, err, short)
			}
			if h.applyMask(payload); h.op < opClose {
				arrived = append(arrived, string(payload))
			}
		}
		if !slices.Equal(arrived, admitted) {
			t.Errorf("%q were admitted, and %q arrived", admitted, arrived)
		}
	})
}

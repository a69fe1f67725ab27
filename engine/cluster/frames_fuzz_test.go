package cluster

import (
	"bytes"
	"testing"

	"github.com/klauspost/compress/s2"

	"github.com/weir/weir/ledger"
)

// FuzzFrames gives a joiner any message, and any text as a frame. Neither may
// disturb the next frame, and an entry that is taken can be passed on.
func FuzzFrames(f *testing.F) {
	f.Add([]byte(`{"calls":[{"time":"2026-01-05T10:00:00Z","cost_usd":1.5}],"state":[{"kind":"k","key":"YQ=="}],"detections":[{"event":{"type":"signal"}}],"asks":[{}]}`))
	f.Add([]byte{firstPart, 9, 9})
	f.Fuzz(func(t *testing.T, data []byte) {
		var j joiner
		if len(data) > 0 {
			// A claim of up to maxFrame is believed, and would only measure the allocator.
			if size, _ := s2.DecodedLen(data[1:]); size > 1<<20 && size <= maxFrame {
				return
			}
		}
		_, _, _ = j.add(data)
		join := func(packed []byte) (e ledger.Entry, whole bool, err error) {
			for _, part := range split(packed, maxPartBytes) {
				e, whole, err = j.add(part)
			}
			return e, whole, err
		}
		entry, whole, err := join(s2.Encode(nil, data))
		if whole == (err != nil) {
			t.Fatalf("whole is %v, with the error %v", whole, err)
		}
		entry.State = append(entry.State, ledger.State{Kind: "k", Key: data})
		packed, err := pack(entry)
		if err != nil {
			t.Fatal(err)
		}
		if again, _, err := join(packed); err != nil || !bytes.Equal(again.State[len(entry.State)-1].Key, data) {
			t.Errorf("%+v came back as %+v: %v", entry, again, err)
		}
	})
}

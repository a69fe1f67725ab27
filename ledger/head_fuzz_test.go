package ledger

import (
	"bytes"
	"testing"
)

// FuzzHead checks that a head is read back, and that no other text is taken for it.
func FuzzHead(f *testing.F) {
	f.Add(head{link{seq: 7}, 3}.format(), int64(7), int64(3))
	f.Add(append(head{link{seq: 7}, 3}.format(), 'x'), int64(7), int64(3))
	f.Fuzz(func(t *testing.T, text []byte, seq, pruned int64) {
		if h, sound := parseHead(text); sound && !bytes.Equal(text, h.format()) {
			t.Errorf("%q was taken for %+v", text, h)
		}
		want := head{link{seq: max(seq, 0), hash: toDigest(text)}, max(pruned, 0)}
		if got, sound := parseHead(want.format()); !sound || got != want {
			t.Errorf("%+v was read as %+v", want, got)
		}
	})
}

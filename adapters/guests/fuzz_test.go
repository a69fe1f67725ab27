package guests_test

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/weir/weir/adapters/guests"
)

// FuzzLoad checks that a file which is refused is named, and changes nothing.
func FuzzLoad(f *testing.F) {
	f.Add("guests: [{vm: a, source: 127.0.0.1}, {vm: b, profile: code, source: 10.0.0.0/8}]")
	f.Add("guests:\n  - &g {vm: a, token: 0123456789abcdef0123}\n  - *g\n")
	source := netip.MustParseAddr("127.0.0.1")
	f.Fuzz(func(t *testing.T, text string) {
		var m guests.Map
		if err := m.Load("first", strings.NewReader("guests: [{vm: old, source: 127.0.0.1}]"), "default"); err != nil {
			t.Fatal(err)
		}
		err := m.Load("the-file", strings.NewReader(text), "default")
		id, known := m.Identify(source, "")
		if err != nil && (id.VM != "old" || !strings.Contains(err.Error(), "the-file")) || known && id.VM == "" {
			t.Errorf("the guest is %+v after %v", id, err)
		}
	})
}

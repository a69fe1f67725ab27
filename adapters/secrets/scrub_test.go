package secrets

import (
	"context"
	"io"
	"strings"
	"testing"
	"testing/iotest"
)

type pieces struct {
	io.Reader
	size int
}

func (p pieces) Read(b []byte) (int, error) { return p.Reader.Read(b[:min(len(b), p.size)]) }

func TestAnEchoIsScrubbedWhereverItIsSplit(t *testing.T) {
	const value, shown = "sk-sk-real/value", "sk-placeholder00"
	text := "sk-sk-sk-re " + value + value + " sk-sk-real/valu! sk-" + value + " sk-sk-r"
	for size := 1; size <= len(text); size++ {
		got, err := io.ReadAll(&scrubber{from: pieces{strings.NewReader(text), size}, swaps: spellings(value, shown)})
		if want := strings.ReplaceAll(text, value, shown); string(got) != want || err != nil {
			t.Errorf("in pieces of %d: got %s (%v), want %s", size, got, err, want)
		}
	}
	broken := io.MultiReader(strings.NewReader("then "+value[:15]), iotest.ErrReader(io.ErrUnexpectedEOF))
	if got, _ := io.ReadAll(&scrubber{from: broken, swaps: spellings(value, shown)}); string(got) != "then " {
		t.Errorf("a stream that broke off gave %q", got)
	}
}

func TestAValueThatChangesKeepsItsPlaceholder(t *testing.T) {
	values := []string{"ghp_0123456789abcdef0123456789abcdef0123", "ghp_another-value-entirely"}
	k, err := New(t.Context(), []byte("seed"), []Secret{{Name: "T", Hosts: []string{"a.test"}, Life: 1, Read: func(context.Context) (string, error) {
		values = append(values[1:], values[0])
		return values[1], nil
	}}})
	if err != nil {
		t.Fatal(err)
	}
	placeholder := k.Placeholders()["T"]
	if len(placeholder) != 40 || strings.Trim(placeholder, "0123456789abcdef") != "ghp_" || placeholder == values[1] {
		t.Errorf("the placeholder is %s", placeholder)
	}
	if value, _ := k.all[0].value(t.Context()); value != "ghp_another-value-entirely" || k.Mask(values[0]+values[1]) != placeholder+placeholder {
		t.Errorf("the value is %s, and both are masked as %s", value, k.Mask(values[0]+values[1]))
	}
}

// Otherwise a guest could have its guesses echoed, and learn the value a byte at a time.
func TestWhatIsHeldBackDoesNotTellAGoodGuessFromABadOne(t *testing.T) {
	const value = "ghp_0123456789abcdef"
	passed := func(guess string) int {
		open := io.MultiReader(strings.NewReader("echo "+guess), iotest.ErrReader(io.ErrNoProgress))
		got, _ := io.ReadAll(&scrubber{from: open, swaps: spellings(value, "ghp_xxxxxxxxxxxxxxxx")})
		return len(got)
	}
	for n := len("ghp_") + 1; n < len(value); n++ {
		if good, bad := passed(value[:n]), passed(value[:n-1]+"Z"); good != bad {
			t.Errorf("%d bytes pass for %s, and %d for a wrong guess", good, value[:n], bad)
		}
	}
	if text := `ghp_012"}`; passed(text) != len("echo "+text) {
		t.Errorf("%s is held back", text)
	}
}

package guests_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/weir/weir/adapters/guests"
)

const file = `guests:
  - {vm: 007, source: [192.0.2.7, "2001:db8::7"]}
  - {vm: pool, profile: batch, source: 192.0.2.0/24}
  - vm: laptop
    token: s3cret
`

func who(m *guests.Map, source, token string) string {
	id, known := m.Identify(netip.MustParseAddr(source), token)
	return fmt.Sprint(id, known)
}

func ExampleMap() {
	var m guests.Map
	if err := m.Load("guests.yaml", strings.NewReader("guests: [{vm: vm-1, source: 192.0.2.0/24}]"), "code"); err != nil {
		panic(err)
	}
	fmt.Println(m.Identify(netip.MustParseAddr("192.0.2.9"), ""))
	// Output: {code vm-1} true
}

func TestIdentify(t *testing.T) {
	var m guests.Map
	if err := m.Load("f", strings.NewReader("\uFEFF"+strings.ReplaceAll(file, "\n", "\r\n")), "code"); err != nil {
		t.Fatal(err)
	}
	for _, c := range [][3]string{
		{"::ffff:192.0.2.7", "", "{code 007} true"}, {"2001:db8::7%eth0", "", "{code 007} true"},
		{"192.0.2.8", "wrong", "{batch pool} true"}, {"192.0.2.7", "s3cret", "{code laptop} true"},
		{"198.51.100.1", "", "{ } false"}, {"2001:db8::8", "wrong", "{ } false"},
	} {
		if got := who(&m, c[0], c[1]); got != c[2] {
			t.Errorf("%v: got %s", c, got)
		}
	}
}

func TestAMistakeIsNamedAndChangesNothing(t *testing.T) {
	var m guests.Map
	if err := m.Load("f", strings.NewReader(file), "code"); err != nil {
		t.Fatal(err)
	}
	for text, want := range map[string]string{
		"":                                      "no guests list",
		"guests: !a b":                          "f:1: a YAML tag",
		file + "  - {vm: b, token: !s3cret }\n": "f:6: a YAML tag",
		file + "    profle: a\n":                `f:6: unknown field "profle"`,
		file + "  - {vm: b, token: s3cret}\n":   "f:6: this token is already that of laptop",
		file + "  - {vm: b, source: 192.0.2.7}\n":   "f:6: 192.0.2.7 is already the source of 007",
		file + "  - {vm: b, source: 192.0.2.300}\n": "f:6: \"192.0.2.300\" is not an address",
		file + "  - {vm: b}\n":                      "f:6: a guest needs a source or a token",
		file + "  - {vm: b, token: ''}\n":           "f:6: a value must be",
		file + "---\n" + file:                       "second YAML document",
		strings.Repeat("[", 100_000):                "nested deeper",
	} {
		err := m.Load("f", strings.NewReader(text), "other")
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	if got := who(&m, "192.0.2.7", ""); got != "{code 007} true" {
		t.Errorf("after the mistakes: %s", got)
	}
}

package lazy

import (
	"os"
	"testing"
)

func panics(f func()) (did bool) {
	defer func() { did = recover() != nil }()
	f()
	return false
}

func TestOnlyTestsCompileAtOnce(t *testing.T) {
	defer func(name string) { os.Args[0] = name }(os.Args[0])
	os.Args[0] = "rules.test"
	if !panics(func() { Regexp(`(`) }) {
		t.Error("a test binary took a bad pattern")
	}
	os.Args[0] = "weir"
	if bad := Regexp(`(`); !panics(func() { bad.MatchString("") }) {
		t.Error("a bad pattern was used")
	}
	if got := Regexp(`(a+)b`).ReplaceAllString("caab", "$1"); got != "caa" {
		t.Errorf("got %q, want caa", got)
	}
}

// Package e2e tests real weir processes, on loopback.
package e2e

import (
	"os"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/weir/weir/cmd/weir/internal/commands"
)

// The test binary stands in for these, so tests start real processes of weir.
var programs = map[string]func(){"weir": func() { os.Exit(commands.Execute("", systemClock)) }, "test-nats": runNATS}

func TestMain(m *testing.M) {
	testscript.Main(suite{m}, programs)
}

// suite stops what the tests have shared.
type suite struct{ *testing.M }

func (s suite) Run() int {
	defer func() { stopChromium() }()
	return s.M.Run()
}

func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir: "testdata",
		Setup: func(env *testscript.Env) error {
			env.Setenv("XDG_STATE_HOME", env.WorkDir+"/state")
			env.Setenv("GORACE", "atexit_sleep_ms=0")
			return nil
		},
	})
}

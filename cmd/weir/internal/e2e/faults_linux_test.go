package e2e

import (
	"testing"

	"golang.org/x/sys/unix"
)

func TestFaultsFullDisk(t *testing.T) {
	longRun(t)
	s := newSite(t, siteRules)
	survivesUnwritable(s, func(d *daemon) func() {
		var usual unix.Rlimit
		s.must(unix.Prlimit(d.cmd.Process.Pid, unix.RLIMIT_FSIZE, nil, &usual))
		s.must(unix.Prlimit(d.cmd.Process.Pid, unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: 4096, Max: usual.Max}, nil))
		return func() { s.must(unix.Prlimit(d.cmd.Process.Pid, unix.RLIMIT_FSIZE, &usual, nil)) }
	})
}

package e2e

import (
	"testing"

	"golang.org/x/sys/unix"
)

func TestFaultsFullDisk(t *testing.T) {
	longRun(t)
	s := newSite(t, siteRules)
	survivesUnwritable(s, (*daemon).fillDisk)
}

// fillDisk makes the process's writes fail, past the first page of any file.
func (d *daemon) fillDisk() (mend func()) {
	var usual unix.Rlimit
	d.must(unix.Prlimit(d.cmd.Process.Pid, unix.RLIMIT_FSIZE, nil, &usual))
	d.must(unix.Prlimit(d.cmd.Process.Pid, unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: 4096, Max: usual.Max}, nil))
	return func() { d.must(unix.Prlimit(d.cmd.Process.Pid, unix.RLIMIT_FSIZE, &usual, nil)) }
}

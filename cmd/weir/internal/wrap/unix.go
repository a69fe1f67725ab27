//go:build unix

package wrap

import (
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"syscall"
)

// isolate gives a command its own process group, since many servers are started
// by a launcher, and keeps from it the descriptors that this process inherited.
// Those that Go opens are closed on exec already.
func isolate(cmd *exec.Cmd) error {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	open, err := os.Open("/dev/fd")
	if err != nil {
		return fmt.Errorf("list the descriptors to keep from it: %w", err)
	}
	defer open.Close()
	names, err := open.Readdirnames(0)
	for _, name := range names {
		if fd, _ := strconv.Atoi(name); fd > syscall.Stderr {
			syscall.CloseOnExec(fd)
		}
	}
	return err
}

// signalGroup can fail only for a group that has already gone.
func signalGroup(leader *os.Process, sig syscall.Signal) { _ = syscall.Kill(-leader.Pid, sig) }

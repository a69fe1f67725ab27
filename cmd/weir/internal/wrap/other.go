//go:build !unix

package wrap

import (
	"os"
	"os/exec"
	"syscall"
)

// isolate has nothing to do where a process inherits only the handles that it is given.
func isolate(*exec.Cmd) error { return nil }

// signalGroup ends the process, which is all that a signal can do here.
func signalGroup(leader *os.Process, _ syscall.Signal) { _ = leader.Kill() }

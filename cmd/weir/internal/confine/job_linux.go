package confine

import (
	"os"
	"os/signal"
	"syscall"

	"golang.org/x/sys/unix"
	"golang.org/x/term"
)

// relayed are the signals that the caller takes for the command.
var relayed = []os.Signal{
	syscall.SIGINT, syscall.SIGQUIT, syscall.SIGTSTP, syscall.SIGCONT, syscall.SIGWINCH,
	syscall.SIGTERM, syscall.SIGHUP, syscall.SIGUSR1, syscall.SIGUSR2,
}

// job makes the guest's process group and the caller's act as one job of the user's shell.
type job struct {
	group int
	// terminal is nil without one.
	terminal *os.File
	// wants says that the guest is to have the terminal whenever the job does. In a
	// pipeline the other commands keep it until the guest asks.
	wants bool
}

func openJob(group int) *job {
	j := &job{group: group, wants: term.IsTerminal(0) && term.IsTerminal(1)}
	j.terminal, _ = os.OpenFile("/dev/tty", os.O_RDWR, 0)
	// Taking the terminal back is done from the background.
	signal.Ignore(syscall.SIGTTOU)
	j.lend()
	return j
}

// move gives the terminal to a group, if the other has it.
func (j *job) move(from, to int) bool {
	if j.terminal == nil {
		return false
	}
	holder, err := unix.IoctlGetInt(int(j.terminal.Fd()), unix.TIOCGPGRP)
	// A shell in the guest may have passed it to a group that has died with it.
	if err != nil || holder != from && (from != j.group || syscall.Kill(-holder, 0) != syscall.ESRCH) {
		return false
	}
	return unix.IoctlSetPointerInt(int(j.terminal.Fd()), unix.TIOCSPGRP, to) == nil
}

func (j *job) lend() bool     { return j.wants && j.move(syscall.Getpgrp(), j.group) }
func (j *job) takeBack() bool { return j.move(j.group, syscall.Getpgrp()) }

// signal passes on what a terminal or a shell sends to a whole job, and reports whether sig is such.
func (j *job) signal(sig syscall.Signal) bool {
	switch sig {
	case syscall.SIGCONT:
		j.lend()
	case syscall.SIGINT, syscall.SIGQUIT, syscall.SIGTSTP, syscall.SIGWINCH, syscall.SIGHUP:
	default:
		return false
	}
	_ = syscall.Kill(-j.group, sig)
	return true
}

// stopped follows the command into a stop, unless it only wants the terminal and can have it.
func (j *job) stopped(by syscall.Signal) {
	if by == syscall.SIGTTIN || by == syscall.SIGTTOU {
		if j.wants = true; j.lend() {
			_ = syscall.Kill(-j.group, syscall.SIGCONT)
			return
		}
	}
	switch {
	case j.takeBack():
		_ = syscall.Kill(0, syscall.SIGSTOP)
	case j.terminal != nil:
		_ = syscall.Kill(os.Getpid(), syscall.SIGSTOP)
	}
}

func (j *job) close() {
	if j.terminal != nil {
		j.takeBack()
		_ = j.terminal.Close()
	}
}

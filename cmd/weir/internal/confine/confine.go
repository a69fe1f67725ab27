// Package confine runs a command in namespaces of its own, where the only way out is
// sockets that are opened inside and handed to the caller. It needs no privilege.
//
// The command cannot see, signal or trace anything outside, and dies with the caller.
// It is no file sandbox: all that is not named here stays as the user has it.
package confine

import (
	"errors"
	"io/fs"
	"net"
	"os/exec"
	"syscall"
)

// InitArg is the argument with which the program starts itself as the first process
// of the namespaces. It must then call [Init].
const InitArg = "__confine"

// Folder is where a guest finds the files that [Spec.Files] gives it.
const Folder = "/run/weir"

// Spec describes what a guest can reach.
type Spec struct {
	// Ports are those on which a connection to any outside address is caught, if the
	// kernel cannot redirect them all.
	Ports []uint16
	// Hidden paths look empty, and ReadOnly ones cannot be changed. None can be moved aside.
	Hidden, ReadOnly []string
	// Sockets are the host's Unix sockets that stay in reach.
	Sockets []string
	// Files has the content of files in [Folder], by name.
	Files map[string][]byte
	// Replace gives, for a file of the system, the name in Files of what covers it.
	Replace map[string]string
}

// Doors are the listeners inside a guest's network.
type Doors struct {
	DNSUDP *net.UDPConn
	DNSTCP *net.TCPListener
	// Proxy is on the guest's loopback. Direct catches connections to outside
	// addresses: on every port, or else on [Spec.Ports].
	Proxy     net.Listener
	Direct    []net.Listener
	EveryPort bool
}

// Status is how a command ended.
type Status struct {
	Code int
	// Signal is what killed it, if anything did. Code is then 128 more, as in a shell.
	Signal syscall.Signal
}

// StatusOf reads what wait gave.
func StatusOf(wait syscall.WaitStatus) Status {
	if wait.Signaled() {
		return Status{128 + int(wait.Signal()), wait.Signal()}
	}
	return Status{Code: wait.ExitStatus()}
}

// StartFailure is the status that a shell gives a command that it could not start.
func StartFailure(err error) Status {
	if errors.Is(err, exec.ErrNotFound) || errors.Is(err, fs.ErrNotExist) {
		return Status{Code: 127}
	}
	return Status{Code: 126}
}

package confine

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// Init is the first process of the namespaces. It sets them up, starts the command and
// reaps orphans. When it ends, the kernel kills all that is left.
func Init() int {
	if os.Getpid() != 1 {
		fmt.Fprintln(os.Stderr, "weir:", InitArg, "is for weir run alone")
		return 2
	}
	// Privileges and filters are given up thread by thread, and the command is started from this one.
	runtime.LockOSThread()
	// Signals are caught and not ignored, which the command would inherit.
	signal.Notify(make(chan os.Signal, 1), slices.DeleteFunc(append(relayed, syscall.SIGPIPE, syscall.SIGTTIN, syscall.SIGTTOU), signal.Ignored)...)
	number, _ := strconv.Atoi(os.Getenv(linkVariable))
	l, err := newLink(os.NewFile(uintptr(number), "link"))
	var first, second order
	if err != nil || l.in.Decode(&first) != nil {
		return 1
	}
	doors, everyPort, err := setUp(first)
	ready := report{EveryPort: everyPort}
	if err != nil {
		doors, ready = nil, report{Err: err.Error(), Denied: errors.Is(err, errNamespaces)}
	}
	if l.sendFiles(doors) != nil || l.out.Encode(ready) != nil || err != nil || l.in.Decode(&second) != nil {
		return 1
	}
	// Only the caller holds them now, so that no way out outlives it.
	for _, fd := range doors {
		_ = syscall.Close(fd)
	}
	pid, err := startCommand(second.Command, second.Env)
	if err != nil {
		_ = l.out.Encode(report{Err: err.Error(), Ended: new(StartFailure(err))})
		return 1
	}
	go func() {
		for o := (order{}); l.in.Decode(&o) == nil; o = (order{}) {
			_ = syscall.Kill(pid, o.SignalCommand)
		}
		os.Exit(1)
	}()
	return reap(l, pid)
}

// errNamespaces marks a step that works wherever namespaces give their privileges.
var errNamespaces = errors.New("not permitted inside")

func setUp(o order) (doors []int, everyPort bool, err error) {
	// This keeps a guest of the same user from reading or tracing this process.
	if err := errors.Join(unix.Prctl(unix.PR_SET_PDEATHSIG, uintptr(syscall.SIGKILL), 0, 0, 0), unix.Prctl(unix.PR_SET_DUMPABLE, 0, 0, 0, 0)); err != nil {
		return nil, false, err
	}
	if err := errors.Join(ownMounts(), ownNetwork()); err != nil {
		return nil, false, fmt.Errorf("%w: %w", errNamespaces, err)
	}
	if err := arrange(o.Spec, o.HostSockets); err != nil {
		return nil, false, err
	}
	if doors, everyPort, err = openDoors(o.Spec.Ports); err != nil {
		return nil, false, err
	}
	return doors, everyPort, errors.Join(dropPrivileges(), filterCalls())
}

// dropPrivileges leaves the command none, now or through a set-user-ID program. Root
// keeps the one that it needs to make a user namespace, as an agent's own sandbox does.
func dropPrivileges() error {
	for capability := uintptr(0); ; capability++ {
		if capability == unix.CAP_SETFCAP {
			continue
		}
		if err := unix.Prctl(unix.PR_CAPBSET_DROP, capability, 0, 0, 0); errors.Is(err, unix.EINVAL) {
			break
		} else if err != nil {
			return fmt.Errorf("drop capabilities: %w", err)
		}
	}
	header, sets := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, [2]unix.CapUserData{}
	if err := unix.Capget(&header, &sets[0]); err != nil {
		return err
	}
	// With the inheritable set, the ambient one goes.
	sets[0].Inheritable, sets[1].Inheritable = 0, 0
	return errors.Join(unix.Capset(&header, &sets[0]), unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0))
}

func startCommand(command, env []string) (pid int, err error) {
	for _, pair := range env {
		if path, is := strings.CutPrefix(pair, "PATH="); is {
			err = os.Setenv("PATH", path)
		}
	}
	program, lookErr := exec.LookPath(command[0])
	if !errors.Is(lookErr, exec.ErrDot) {
		err = errors.Join(err, lookErr)
	}
	if err != nil {
		return 0, err
	}
	attributes := &syscall.ProcAttr{Env: env, Files: []uintptr{0, 1, 2}}
	if pid, err = syscall.ForkExec(program, command, attributes); errors.Is(err, syscall.ENOEXEC) {
		// As a shell does for a script without a first line.
		pid, err = syscall.ForkExec("/bin/sh", append([]string{"sh", program}, command[1:]...), attributes)
	}
	if err != nil {
		return 0, &fs.PathError{Op: "start", Path: program, Err: err}
	}
	return pid, nil
}

func reap(l *link, command int) int {
	for {
		var wait syscall.WaitStatus
		switch pid, err := syscall.Wait4(-1, &wait, syscall.WUNTRACED, nil); {
		case errors.Is(err, syscall.EINTR):
		case err != nil:
			return 1
		case pid == command && wait.Stopped():
			_ = l.out.Encode(report{Stopped: wait.StopSignal()})
		case pid == command:
			_ = l.out.Encode(report{Ended: new(StatusOf(wait))})
			return 0
		}
	}
}

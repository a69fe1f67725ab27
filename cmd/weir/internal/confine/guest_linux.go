package confine

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// Guest is a set of namespaces, ready for one command.
type Guest struct {
	Doors
	first *os.Process
	link  *link
	// gone is closed when the first process, and so every other, has ended.
	gone chan struct{}
}

// Open makes the namespaces. Its error says what to do where they are not to be had.
func Open(spec Spec) (_ *Guest, err error) {
	if len(spec.Ports) > maxFiles-3 {
		return nil, fmt.Errorf("a guest can have at most %d ports", maxFiles-3)
	}
	ends, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	inner := os.NewFile(uintptr(ends[1]), "link")
	g := &Guest{gone: make(chan struct{})}
	if g.link, err = newLink(os.NewFile(uintptr(ends[0]), "link")); err == nil {
		err = g.start(inner)
	}
	if _ = inner.Close(); err != nil {
		return nil, unavailable(err)
	}
	if err := g.prepare(spec); err != nil {
		g.Close()
		return nil, err
	}
	return g, nil
}

func (g *Guest) start(link *os.File) error {
	// The link keeps its number, so that it displaces no descriptor that the command is to inherit.
	if _, err := unix.FcntlInt(link.Fd(), unix.F_SETFD, 0); err != nil {
		return err
	}
	uid, gid := os.Geteuid(), os.Getegid()
	cmd := &exec.Cmd{
		Path: "/proc/self/exe", Args: []string{"weir", InitArg}, Env: []string{fmt.Sprint(linkVariable, "=", link.Fd())},
		Stdin: os.Stdin, Stdout: os.Stdout, Stderr: os.Stderr,
		SysProcAttr: &syscall.SysProcAttr{
			Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNET | syscall.CLONE_NEWNS | syscall.CLONE_NEWPID | syscall.CLONE_NEWIPC,
			UidMappings: []syscall.SysProcIDMap{{ContainerID: uid, HostID: uid, Size: 1}},
			GidMappings: []syscall.SysProcIDMap{{ContainerID: gid, HostID: gid, Size: 1}},
			AmbientCaps: []uintptr{unix.CAP_SYS_ADMIN, unix.CAP_NET_ADMIN, unix.CAP_NET_BIND_SERVICE, unix.CAP_SETPCAP},
			// A signal to its own group reaches every member, even one that a process cannot see.
			Setpgid: true,
		},
	}
	started := make(chan error)
	go func() {
		// The first process is killed when the thread that started it ends.
		runtime.LockOSThread()
		err := cmd.Start()
		if started <- err; err == nil {
			_ = cmd.Wait() // It reports the command's status itself.
			close(g.gone)
		}
	}()
	err := <-started
	g.first = cmd.Process
	return err
}

func (g *Guest) prepare(spec Spec) error {
	if err := g.link.out.Encode(order{Spec: &spec, HostSockets: hostSockets()}); err != nil {
		return unavailable(err)
	}
	files, err := g.link.receiveFiles()
	for _, file := range files {
		defer file.Close()
	}
	var ready report
	switch err = errors.Join(err, g.link.in.Decode(&ready)); {
	case err != nil:
		return unavailable(err)
	case ready.Denied:
		return unavailable(errors.New(ready.Err))
	case ready.Err != "":
		return errors.New(ready.Err)
	}
	udp, err := net.FilePacketConn(files[0])
	if err != nil {
		return err
	}
	listeners := make([]net.Listener, len(files)-1)
	for i := range listeners {
		if listeners[i], err = net.FileListener(files[i+1]); err != nil {
			return err
		}
	}
	if ready.EveryPort {
		listeners[2] = redirected{listeners[2].(*net.TCPListener)}
	}
	g.Doors = Doors{udp.(*net.UDPConn), listeners[0].(*net.TCPListener), listeners[1], listeners[2:], ready.EveryPort}
	return nil
}

// unavailable adds the likely remedy to a failure to make namespaces.
func unavailable(err error) error {
	setting := func(name string) string {
		text, _ := os.ReadFile("/proc/sys/" + name)
		return strings.TrimSpace(string(text))
	}
	advice := "in a container, allow user namespaces and an unmasked /proc (Docker: --security-opt seccomp=unconfined --security-opt systempaths=unconfined)"
	switch {
	case setting("kernel/apparmor_restrict_unprivileged_userns") == "1":
		advice = "AppArmor restricts them here: install the Debian package, or its profile with: sudo install -m 644 apparmor/weir /etc/apparmor.d/ && sudo apparmor_parser -r /etc/apparmor.d/weir"
	case setting("user/max_user_namespaces") == "0":
		advice = "they are turned off here: sudo sysctl user.max_user_namespaces=16384"
	case setting("kernel/unprivileged_userns_clone") == "0":
		advice = "they are turned off here: sudo sysctl kernel.unprivileged_userns_clone=1"
	}
	return fmt.Errorf("cannot make the namespaces that confine the command (%w); %s", err, advice)
}

// Run starts the command, and returns once it and all that it started have ended. Until
// then this process stands in for it: it passes signals on, and stops when it stops.
func (g *Guest) Run(command, env []string) (Status, error) {
	signals := make(chan os.Signal, 16)
	signal.Notify(signals, relayed...)
	job := openJob(g.first.Pid)
	defer job.close()
	defer g.Close()
	if err := g.link.out.Encode(order{Command: command, Env: env}); err != nil {
		return Status{}, err
	}
	reports := make(chan report)
	go func() {
		defer close(reports)
		for r := (report{}); r.Ended == nil; reports <- r {
			if r = (report{}); g.link.in.Decode(&r) != nil {
				return
			}
		}
	}()
	for {
		select {
		case received := <-signals:
			if sig := received.(syscall.Signal); !job.signal(sig) {
				_ = g.link.out.Encode(order{SignalCommand: sig}) // A guest that has gone needs none.
			}
		case r, open := <-reports:
			switch {
			case !open:
				return Status{128 + int(syscall.SIGKILL), syscall.SIGKILL}, nil
			case r.Ended != nil && r.Err != "":
				return *r.Ended, errors.New(r.Err)
			case r.Ended != nil:
				return *r.Ended, nil
			}
			job.stopped(r.Stopped)
		}
	}
}

// Close kills whatever is left in the namespaces. The doors are their takers' to close.
func (g *Guest) Close() {
	_ = g.first.Kill()
	<-g.gone
	_ = g.link.Close()
}

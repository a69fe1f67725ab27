package e2e

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"unsafe"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const isolation = "TEST_ISOLATION"

// isolated reports whether the test is running as an ordinary user in a network that has
// only loopback. If not, it has run the test there.
func isolated(t *testing.T) bool {
	if os.Getenv(isolation) == "ready" {
		return true
	}
	t.Parallel()
	must := (&site{t: t}).must
	home, err := os.MkdirTemp("", "weir-user")
	must(err)
	t.Cleanup(func() { _ = os.RemoveAll(home) })
	program, err := os.ReadFile("/proc/self/exe")
	must(err)
	uid, gid := os.Geteuid(), os.Getegid()
	if uid == 0 {
		uid, gid = 65534, 65534
	}
	// No other goroutine may fork while the file is open for writing.
	syscall.ForkLock.RLock()
	err = os.WriteFile(filepath.Join(home, "e2e.test"), program, 0o755)
	syscall.ForkLock.RUnlock()
	must(errors.Join(err, os.Chown(home, uid, gid)))

	cmd := exec.CommandContext(t.Context(), filepath.Join(home, "e2e.test"), "-test.v", "-test.timeout=4m", "-test.run=^"+t.Name()+"$")
	_, path, _ := strings.Cut(os.Getenv("PATH"), ":")
	cmd.Dir, cmd.Env = home, []string{isolation + "=new", "PATH=" + path, "TMPDIR=" + home, "GORACE=atexit_sleep_ms=0"}
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags: syscall.CLONE_NEWUSER | syscall.CLONE_NEWNET, AmbientCaps: []uintptr{unix.CAP_NET_ADMIN}, Setsid: true,
		UidMappings: []syscall.SysProcIDMap{{ContainerID: 1000, HostID: uid, Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{ContainerID: 1000, HostID: gid, Size: 1}},
		Credential:  &syscall.Credential{Uid: 1000, Gid: 1000, NoSetGroups: true},
	}
	out, err := cmd.CombinedOutput()
	switch {
	case cmd.ProcessState == nil || strings.HasPrefix(string(out), "no network:"):
		t.Skipf("this system forbids user namespaces: %v %s", err, out)
	case strings.Contains(string(out), "--- SKIP: "+t.Name()+" "):
		t.Skipf("%s", out)
	case err != nil || !strings.Contains(string(out), "--- PASS: "+t.Name()):
		t.Errorf("%v\n%s", err, out)
	}
	return false
}

// init readies a new network, and starts again without the privilege that this took.
func init() {
	programs["test-probe"] = probe
	if os.Getenv(isolation) != "new" {
		return
	}
	runtime.LockOSThread()
	loopback, err := netlink.LinkByName("lo")
	if err == nil {
		err = errors.Join(netlink.LinkSetUp(loopback), os.WriteFile("/proc/sys/net/ipv4/ip_unprivileged_port_start", []byte("0"), 0),
			unix.Prctl(unix.PR_CAP_AMBIENT, unix.PR_CAP_AMBIENT_CLEAR_ALL, 0, 0, 0), os.Setenv(isolation, "ready"))
	}
	if err == nil {
		err = syscall.Exec(os.Args[0], os.Args, os.Environ())
	}
	fmt.Println("no network:", err)
	os.Exit(1)
}

// probe makes one system call that a shell cannot, and prints how it went.
func probe() {
	var err error
	switch what := os.Args[1]; what {
	case "unix":
		fd, _ := syscall.Socket(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
		err = syscall.Connect(fd, &syscall.SockaddrUnix{Name: os.Args[2]})
	case "listen":
		_, err = net.Listen("tcp", os.Args[2])
	case "vsock":
		_, err = syscall.Socket(unix.AF_VSOCK, syscall.SOCK_STREAM, 0)
	case "type":
		key := byte('x')
		_, _, err = syscall.Syscall(syscall.SYS_IOCTL, 0, 1<<32|unix.TIOCSTI, uintptr(unsafe.Pointer(&key)))
	case "trace":
		err = unix.PtraceSeize(1)
	case "unmount":
		err = syscall.Unmount(os.Args[2], syscall.MNT_DETACH)
	}
	fmt.Println(os.Args[1]+":", err)
}

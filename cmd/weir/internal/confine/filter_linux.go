package confine

import (
	"fmt"
	"runtime"
	"unsafe"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// filterCalls denies the ways out that no namespace closes: typing into the user's
// terminal, a VM's socket to its hypervisor, and io_uring, which can open one unseen.
// Calls by another architecture's numbers would pass the filter, so they all fail.
func filterCalls() error {
	own, known := map[string]uint32{"amd64": unix.AUDIT_ARCH_X86_64, "arm64": unix.AUDIT_ARCH_AARCH64, "riscv64": unix.AUDIT_ARCH_RISCV64}[runtime.GOARCH]
	if !known {
		return fmt.Errorf("a command cannot be confined on %s", runtime.GOARCH)
	}
	// The kernel takes only the low half of these arguments, so only that is compared.
	const number, architecture, firstArgument, secondArgument, x32 = 0, 4, 16, 24, 1 << 30
	load := func(offset uint32) bpf.Instruction { return bpf.LoadAbsolute{Off: offset, Size: 4} }
	unless := func(value uint32, skip uint8) bpf.Instruction { return bpf.JumpIf{Val: value, SkipFalse: skip} }
	fail := func(errno unix.Errno) bpf.Instruction {
		return bpf.RetConstant{Val: unix.SECCOMP_RET_ERRNO | uint32(errno)}
	}
	allow := bpf.RetConstant{Val: unix.SECCOMP_RET_ALLOW}
	raw, err := bpf.Assemble([]bpf.Instruction{
		load(architecture), bpf.JumpIf{Val: own, SkipTrue: 1}, fail(unix.ENOSYS),
		load(number), bpf.JumpIf{Cond: bpf.JumpGreaterOrEqual, Val: x32, SkipFalse: 1}, fail(unix.ENOSYS),
		unless(unix.SYS_IO_URING_SETUP, 1), fail(unix.ENOSYS),
		unless(unix.SYS_SOCKET, 4), load(firstArgument), unless(unix.AF_VSOCK, 1), fail(unix.EAFNOSUPPORT), allow,
		unless(unix.SYS_IOCTL, 5), load(secondArgument), unless(unix.TIOCSTI, 1), fail(unix.EPERM), unless(unix.TIOCLINUX, 1), fail(unix.EPERM),
		allow,
	})
	if err != nil {
		return err
	}
	filter := make([]unix.SockFilter, len(raw))
	for i, in := range raw {
		filter[i] = unix.SockFilter{Code: in.Op, Jt: in.Jt, Jf: in.Jf, K: in.K}
	}
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	if _, _, errno := unix.Syscall(unix.SYS_PRCTL, unix.PR_SET_SECCOMP, unix.SECCOMP_MODE_FILTER, uintptr(unsafe.Pointer(&program))); errno != 0 {
		return fmt.Errorf("filter system calls: %w", errno)
	}
	return nil
}

package confine

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// ownMounts parts the mounts from the host's, and gives /proc the guest's processes alone.
func ownMounts() error {
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""); err != nil {
		return fmt.Errorf("part the mounts: %w", err)
	}
	if err := unix.Mount("proc", "/proc", "proc", unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOEXEC, ""); err != nil {
		return fmt.Errorf("mount /proc: %w", err)
	}
	return nil
}

func within(path, folder string) bool { return path == folder || strings.HasPrefix(path, folder+"/") }

// resolved leaves out the paths that lead nowhere, and gives the rest without links, each once.
func resolved(paths ...string) (found []string) {
	for _, path := range paths {
		if abs, err := filepath.Abs(path); err == nil && path != "" {
			if target, err := filepath.EvalSymlinks(abs); err == nil {
				found = append(found, target)
			}
		}
	}
	slices.Sort(found)
	return slices.Compact(found)
}

// arrange makes the guest's view of the files. The mounts are made with a privilege that
// the guest lacks, so it cannot undo them, not even in namespaces of its own.
func arrange(spec *Spec, hostSockets []string) error {
	work, err := unix.Getwd()
	if err != nil {
		return fmt.Errorf("find the working folder: %w", err)
	}
	// Links are followed now, since many lead into /run.
	hidden, readOnly, sockets := resolved(spec.Hidden...), resolved(spec.ReadOnly...), resolved(spec.Sockets...)
	// What lies in a hidden folder cannot be reached to be covered.
	hidden = slices.DeleteFunc(slices.Clone(hidden), func(path string) bool {
		return slices.ContainsFunc(hidden, func(folder string) bool { return within(filepath.Dir(path), folder) })
	})
	hostSockets = slices.DeleteFunc(resolved(hostSockets...), func(path string) bool { return slices.Contains(sockets, path) })
	replace := map[string]string{}
	for path, name := range spec.Replace {
		for _, target := range resolved(path) {
			replace[target] = filepath.Join(Folder, name)
		}
	}
	if i := slices.IndexFunc(hidden, func(path string) bool { return within(work, path) }); i >= 0 {
		return fmt.Errorf("the working folder is in %s, which the command must not see", hidden[i])
	}
	// NixOS keeps its programs under /run.
	if err := coverRun(spec, slices.Concat(sockets, []string{work, "/run/current-system", "/run/opengl-driver"})); err != nil {
		return fmt.Errorf("cover /run: %w", err)
	}
	steps := []error{dropDescriptors(hidden)}
	for target, source := range replace {
		steps = append(steps, bind(source, target, true))
	}
	steps = append(steps, pinParents(slices.Concat(hidden, readOnly)), bind(Folder, Folder, true))
	for _, path := range readOnly {
		steps = append(steps, ignoreAbsent(protect(path)))
	}
	for _, path := range hidden {
		steps = append(steps, ignoreAbsent(hide(path)))
	}
	for _, path := range hostSockets {
		if info, err := os.Lstat(path); err == nil && info.Mode().Type() == fs.ModeSocket {
			steps = append(steps, ignoreAbsent(hide(path)))
		}
	}
	go keepCovered(readOnly, protect)
	go keepCovered(hidden, hide)
	// The old working folder lies under the new mounts.
	return errors.Join(append(steps, os.Chdir(work))...)
}

// keepCovered covers a path again when a program outside has replaced it, as editors do,
// which takes the mount away. Only a folder that stays has no such moment.
func keepCovered(paths []string, cover func(string) error) {
	for range time.Tick(50 * time.Millisecond) {
		for _, path := range paths {
			var info unix.Statx_t
			if unix.Statx(unix.AT_FDCWD, path, unix.AT_SYMLINK_NOFOLLOW, unix.STATX_TYPE, &info) == nil &&
				info.Attributes&unix.STATX_ATTR_MOUNT_ROOT == 0 && info.Mode&unix.S_IFMT != unix.S_IFLNK {
				_ = cover(path) // It is tried again.
			}
		}
	}
}

// dropDescriptors keeps the command from inheriting a hidden file that is open, other than as its output.
func dropDescriptors(hidden []string) error {
	null, err := os.Open(os.DevNull)
	if err != nil {
		return err
	}
	defer null.Close()
	entries, err := os.ReadDir("/proc/self/fd")
	for _, entry := range entries {
		fd, _ := strconv.Atoi(entry.Name())
		target, _ := os.Readlink("/proc/self/fd/" + entry.Name())
		if fd != 1 && fd != 2 && target != os.DevNull && slices.ContainsFunc(hidden, func(path string) bool { return within(target, path) }) {
			err = errors.Join(err, unix.Dup3(int(null.Fd()), fd, 0))
		}
	}
	return err
}

func ignoreAbsent(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

// coverRun gives the guest a /run of its own, with only the kept paths of the host's.
func coverRun(spec *Spec, kept []string) error {
	before := map[string]*os.File{}
	for _, path := range kept {
		if file, err := os.OpenFile(path, unix.O_PATH, 0); err == nil {
			defer file.Close()
			before[path] = file
		}
	}
	for _, folder := range resolved("/run", "/var/run") {
		if err := unix.Mount("tmpfs", folder, "tmpfs", unix.MS_NOSUID|unix.MS_NODEV, "mode=755"); err != nil {
			return err
		}
	}
	err := errors.Join(os.Mkdir(Folder, 0o755), os.MkdirAll(fmt.Sprint("/run/user/", os.Getuid()), 0o700))
	for name, content := range spec.Files {
		err = errors.Join(err, os.WriteFile(filepath.Join(Folder, name), content, 0o644))
	}
	for path, file := range before {
		if _, covered := os.Lstat(path); covered != nil {
			err = errors.Join(err, bind(fmt.Sprint("/proc/self/fd/", file.Fd()), path, false))
		}
	}
	return err
}

// bind shows source at target, which it makes if the new /run lacks it.
func bind(source, target string, readOnly bool) error {
	info, err := os.Stat(source)
	if _, absent := os.Lstat(target); err == nil && absent != nil {
		if err = os.MkdirAll(filepath.Dir(target), 0o755); info.IsDir() {
			err = errors.Join(err, os.Mkdir(target, 0o755))
		} else {
			err = errors.Join(err, os.WriteFile(target, nil, 0o644))
		}
	}
	if err == nil {
		err = unix.Mount(source, target, "", unix.MS_BIND|unix.MS_REC, "")
	}
	if err == nil && readOnly {
		err = unix.MountSetattr(unix.AT_FDCWD, target, unix.AT_RECURSIVE, &unix.MountAttr{Attr_set: unix.MOUNT_ATTR_RDONLY})
	}
	if err != nil {
		return fmt.Errorf("mount over %s: %w", target, err)
	}
	return nil
}

func protect(path string) error { return bind(path, path, true) }

func hide(path string) error {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return err
	case info.IsDir():
		return unix.Mount("tmpfs", path, "tmpfs", unix.MS_RDONLY, "mode=0")
	}
	return bind("/dev/null", path, true)
}

// pinParents keeps the guest from moving a folder aside and making its own at that path.
// A mount point cannot be renamed.
func pinParents(paths []string) (err error) {
	var parents []string
	for _, path := range paths {
		for folder := filepath.Dir(path); folder != "/"; folder = filepath.Dir(folder) {
			var above unix.Stat_t
			// Its owner could make the folder above writable.
			if unix.Access(filepath.Dir(folder), unix.W_OK) == nil || unix.Stat(filepath.Dir(folder), &above) == nil && int(above.Uid) == os.Getuid() {
				parents = append(parents, folder)
			}
		}
	}
	for _, folder := range resolved(parents...) {
		err = errors.Join(err, bind(folder, folder, false))
	}
	return err
}

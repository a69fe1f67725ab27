package confine

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/weir/weir/events/lazy"
)

// boundName finds the names in /proc/net/unix, except the abstract ones.
var boundName = lazy.Regexp(`(?m)^(?:\S+ +){7}([^@\s].*)$`)

// hostSockets lists the paths at which a Unix socket of the host's may lie now.
func hostSockets() []string {
	paths := []string{os.Getenv("SSH_AUTH_SOCK"), strings.Split(os.Getenv("TMUX"), ",")[0], strings.TrimPrefix(os.Getenv("DOCKER_HOST"), "unix://")}
	table, _ := os.ReadFile("/proc/net/unix")
	var relative, left []string
	for _, match := range boundName.Compiled().FindAllStringSubmatch(string(table), -1) {
		name := match[1]
		if !filepath.IsAbs(name) {
			relative = append(relative, name)
		} else if _, err := os.Lstat(name); err == nil {
			paths = append(paths, name)
		} else {
			left = append(left, filepath.Dir(name))
		}
	}
	// The table has the name that a socket was bound to. Some, such as ssh's, then take another beside it.
	for _, folder := range resolved(left...) {
		entries, _ := os.ReadDir(folder)
		for _, entry := range entries {
			if entry.Type() == fs.ModeSocket {
				paths = append(paths, filepath.Join(folder, entry.Name()))
			}
		}
	}
	if relative != nil {
		slices.Sort(relative)
		relative = slices.Compact(relative)
		working, _ := filepath.Glob("/proc/[0-9]*/cwd")
		for _, folder := range resolved(working...) {
			for _, name := range relative {
				paths = append(paths, filepath.Join(folder, name))
			}
		}
	}
	return paths
}

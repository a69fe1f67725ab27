package released

import (
	"bytes"
	"cmp"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// build is a source tree and the weir that was built from it.
type build struct{ tree, weir string }

func TestReleased(t *testing.T) {
	commit := os.Getenv("RELEASED")
	if commit == "" {
		t.Skip("run make released")
	}
	root, err := filepath.Abs("../../../..")
	must(t, err)
	if err := exec.Command("git", "-C", root, "cat-file", "-e", commit+"^{commit}").Run(); err != nil {
		t.Fatalf("the released commit %s is not in the git history (in a shallow clone, run git fetch --unshallow): %v", commit, err)
	}
	tree, archive := t.TempDir(), filepath.Join(t.TempDir(), "released.tar")
	run(t, root, "git", "archive", "-o", archive, commit)
	run(t, tree, "tar", "-xf", archive)
	old, current := compile(t, tree), compile(t, root)

	t.Run("GoAPI", func(t *testing.T) { compareGoAPI(t, old, current) })
	t.Run("Commands", func(t *testing.T) { compareCommands(t, old, current, nil, map[string][]string{}) })
	t.Run("Servers", func(t *testing.T) { compareServers(t, old, current) })
	t.Run("HostBeforeEngine", func(t *testing.T) { hostBeforeEngine(t, old, current) })
	t.Run("RollingUpgrade", func(t *testing.T) { upgradeCluster(t, old, current) })
}

func compile(t *testing.T, tree string) build {
	b := build{tree, filepath.Join(t.TempDir(), "weir")}
	run(t, tree, "go", "build", "-buildvcs=false", "-o", b.weir, "./cmd/weir")
	return b
}

func compareGoAPI(t *testing.T, old, current build) {
	const module = "github.com/weir/weir"
	apidiff, exported := strings.Fields(cmp.Or(os.Getenv("APIDIFF"), "apidiff")), filepath.Join(t.TempDir(), "api")
	run(t, old.tree, append(apidiff, "-m", "-w", exported, module)...)
	// Its exit status is 0 whatever it finds.
	if report := run(t, current.tree, append(apidiff, "-m", "-incompatible", exported, module)...); report != "" {
		t.Errorf("the released Go API has changed:\n%s", report)
	}
}

// surface is a set of things that a user's program may rely on, each as a phrase.
type surface map[string]bool

func (s surface) add(words ...string) { s[strings.Join(words, " ")] = true }

func (s surface) mustBeIn(t *testing.T, current surface) {
	t.Helper()
	for _, thing := range slices.Sorted(maps.Keys(s)) {
		if !current[thing] {
			t.Errorf("released, and now gone or changed: %s", thing)
		}
	}
}

// run returns the standard output of a command that must succeed.
func run(t *testing.T, dir string, argv ...string) string {
	t.Helper()
	var stderr bytes.Buffer
	cmd := exec.CommandContext(t.Context(), argv[0], argv[1:]...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", strings.Join(argv, " "), err, out, &stderr)
	}
	return string(out)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

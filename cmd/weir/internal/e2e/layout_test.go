package e2e

import (
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/weir/weir/"

func goList(t *testing.T, env string, args ...string) []string {
	t.Helper()
	cmd := exec.Command("go", append([]string{"list"}, args...)...)
	cmd.Dir, cmd.Env = "../../../..", append(os.Environ(), env)
	out, err := cmd.Output()
	if err != nil {
		t.Fatal(err)
	}
	return strings.Split(strings.TrimSpace(string(out)), "\n")
}

func TestImportsFollowTheLayout(t *testing.T) {
	mayImport := map[string][]string{
		"events":   {},
		"budgets":  {"events"},
		"rules":    {"events", "budgets"},
		"ledger":   {"events"},
		"engine":   {"events", "budgets", "rules", "ledger"},
		"adapters": {"events"},
		"rules.d":  {},
		"cmd":      {"events", "budgets", "rules", "ledger", "engine", "adapters", "rules.d"},
	}
	folder := func(path string) string { return strings.Split(strings.TrimPrefix(path, module), "/")[0] }
	// What ships is the command, the packages that users can import, and all that those
	// import. The rest is imported only by tests.
	roots := slices.DeleteFunc(goList(t, "CGO_ENABLED=1", "./..."), func(path string) bool { return strings.Contains(path+"/", "/internal/") })
	for _, line := range goList(t, "CGO_ENABLED=1", append([]string{"-deps", "-f", `{{.ImportPath}} {{join .Imports " "}}`}, roots...)...) {
		paths := strings.Fields(line)
		if !strings.HasPrefix(paths[0], module) {
			continue
		}
		if slices.Contains(paths[1:], "github.com/spf13/cobra") && !strings.HasPrefix(paths[0], module+"cmd/weir/internal/commands") {
			t.Errorf("%s imports cobra, which is for the commands alone", paths[0])
		}
		allowed, known := mayImport[folder(paths[0])]
		if !known {
			t.Errorf("%s is outside the layout", paths[0])
		}
		for _, path := range paths[1:] {
			if strings.HasPrefix(path, module) && folder(path) != folder(paths[0]) && !slices.Contains(allowed, folder(path)) {
				t.Errorf("%s may not import %s", paths[0], path)
			}
		}
	}
}

func TestClientNeedsNeitherCgoNorTheServer(t *testing.T) {
	for _, line := range goList(t, "CGO_ENABLED=1", "-deps", "-f", "{{if not .Standard}}{{.ImportPath}} {{len .CgoFiles}}{{end}}", "./events", "./adapters/bus") {
		if strings.Contains(line, "nats-server") || !strings.HasSuffix(line, " 0") {
			t.Errorf("a host would have to build %s", line)
		}
	}
}

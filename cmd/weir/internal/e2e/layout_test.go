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
	for _, line := range goList(t, "CGO_ENABLED=1", "-f", `{{.ImportPath}} {{join .Imports " "}}`, "./...") {
		paths := strings.Fields(line)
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

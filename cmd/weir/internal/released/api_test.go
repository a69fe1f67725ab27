package released

import (
	"io"
	"io/fs"
	"maps"
	"mime"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
)

// apiRoutes are the released routes of the API, each with a request's body. Those with an ask's
// id get an unknown one, which the route refuses in JSON and the router in text.
var apiRoutes = [][2]string{
	{"GET /healthz"}, {"GET /metrics"},
	{"POST /v1/decide", `{"type":"plugin.call","corp":"acme","vm":"vm-1"}`},
	{"POST /v1/decide", `{"type":"mcp.request","mcp":{"tool":"pending"}}`},
	{"GET /v1/counters"}, {"GET /v1/asks"},
	{"POST /v1/asks/unknown/approve", "{}"}, {"POST /v1/asks/unknown/deny", "{}"},
	{"GET /"}, {"GET /assets/icon.svg"},
	{"GET /sign-in"}, {"POST /sign-in", `{"token":"` + token + `"}`}, {"POST /sign-out", "{}"},
	{"GET /console/status"}, {"GET /console/series"}, {"GET /console/counters"},
	{"GET /console/detections"}, {"GET /console/history"}, {"GET /console/rules"},
}

// modelRoutes are those of the model adapter, which the upstream answers.
var modelRoutes = [][2]string{
	{"POST /openai/v1/chat/completions", `{"model":"gpt-4o","max_tokens":1,"messages":[]}`},
	{"POST /openai/v1/responses", `{"model":"gpt-4o","max_output_tokens":1,"input":"a"}`},
	{"POST /openai/v1/embeddings", `{"model":"text-embedding-3-small","input":"a"}`},
	{"GET /openai/v1/models"},
	{"POST /anthropic/v1/messages", `{"model":"claude-haiku-4-5","max_tokens":1,"messages":[]}`},
	{"POST /anthropic/v1/messages/count_tokens", "{}"},
	{"POST /gemini/v1beta/models/gemini-2.5-flash:generateContent", `{"contents":[],"generationConfig":{"maxOutputTokens":1}}`},
	{"POST /gemini/v1beta/models/gemini-2.5-flash:countTokens", "{}"},
}

// addRoutes adds the routes that answer at addr, the fields of the /v1 replies, and the metrics.
func (s surface) addRoutes(t *testing.T, role, addr string, routes [][2]string) {
	client := &http.Client{Timeout: patience}
	for _, route := range routes {
		method, path, _ := strings.Cut(route[0], " ")
		req, err := http.NewRequestWithContext(t.Context(), method, "http://"+addr+path, strings.NewReader(route[1]))
		must(t, err)
		req.Header.Set("Authorization", "Bearer "+token)
		req.Header.Set("Content-Type", "application/json")
		resp, err := client.Do(req)
		must(t, err)
		body, err := io.ReadAll(resp.Body)
		must(t, err)
		must(t, resp.Body.Close())

		media, _, _ := mime.ParseMediaType(resp.Header.Get("Content-Type"))
		if resp.StatusCode == http.StatusNotFound && media == "text/plain" {
			continue
		}
		s.add(role, "route", route[0], "answers", strconv.Itoa(resp.StatusCode), media)
		var reply any
		if path == "/metrics" {
			s.addMetrics(role, string(body))
		} else if strings.HasPrefix(path, "/v1/") && json.Unmarshal(body, &reply) == nil {
			s.addFields(role+" reply of "+route[0]+" has ", reply)
		}
	}
}

func (s surface) addFields(path string, value any) {
	switch value := value.(type) {
	case map[string]any:
		for name, field := range value {
			s.add(path + "." + name)
			s.addFields(path+"."+name, field)
		}
	case []any:
		for _, item := range value {
			s.addFields(path+"[]", item)
		}
	}
}

var (
	// One metric stands for each of the library's two collectors, whose lists are not ours.
	metricType   = regexp.MustCompile(`(?m)^# TYPE (weir_\w+|go_goroutines|process_cpu_seconds_total) (\w+)$`)
	metricLabels = regexp.MustCompile(`(?m)^(weir_\w+)\{(.*)\}`)
	labelName    = regexp.MustCompile(`(\w+)="`)
	metricInCode = regexp.MustCompile(`"(weir_\w+)", "`)
)

func (s surface) addMetrics(role, text string) {
	for _, m := range metricType.FindAllStringSubmatch(text, -1) {
		s.add(role, "metric", m[1], "is a", m[2])
	}
	for _, m := range metricLabels.FindAllStringSubmatch(text, -1) {
		for _, label := range labelName.FindAllStringSubmatch(m[2], -1) {
			s.add(role, "metric", m[1], "has the label", label[1])
		}
	}
}

// checkAllWasSeen tests the test. A route or a metric exists only while its part is
// on, and one that the release never showed would go unguarded.
func checkAllWasSeen(t *testing.T, old build, seen surface) {
	all, tree := strings.Join(slices.Collect(maps.Keys(seen)), "\n"), os.DirFS(old.tree)
	for _, route := range slices.Concat(apiRoutes, modelRoutes) {
		if !strings.Contains(all, " route "+route[0]+" answers 2") && !strings.Contains(all, " route "+route[0]+" answers 404 application/json") {
			t.Errorf("no released process answers %s", route[0])
		}
	}
	must(t, fs.WalkDir(tree, ".", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") {
			return err
		}
		code, err := fs.ReadFile(tree, path)
		for _, m := range metricInCode.FindAllStringSubmatch(string(code), -1) {
			if !strings.Contains(all, " metric "+m[1]+" ") {
				t.Errorf("%s defines %s, which no process of this test shows; turn its part on", path, m[1])
			}
		}
		return err
	}))
}

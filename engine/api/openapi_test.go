package api

import (
	"bytes"
	"maps"
	"os"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/goccy/go-yaml"
	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/engine/api/internal/activity"
	"github.com/weir/weir/events"
)

type openAPI struct {
	Paths map[string]map[string]struct {
		Security  *[]struct{} `json:"security"`
		Responses map[string]struct {
			Ref string `json:"$ref"`
		} `json:"responses"`
	} `json:"paths"`
	Components struct {
		Schemas map[string]struct {
			Ref        string         `json:"$ref"`
			Properties map[string]any `json:"properties"`
		} `json:"schemas"`
	} `json:"components"`
}

func readOpenAPI(t *testing.T) (spec openAPI, text []byte) {
	text, err := os.ReadFile("../../docs/reference/openapi.yaml")
	must(t, err)
	text, err = yaml.YAMLToJSON(text)
	must(t, err)
	must(t, json.Unmarshal(text, &spec))
	return spec, text
}

func TestOpenAPIListsExactlyTheRoutes(t *testing.T) {
	f := newFixture(t, someRules)
	spec, _ := readOpenAPI(t)
	isPublic := map[string]bool{}
	for path, operations := range spec.Paths {
		for method, operation := range operations {
			isPublic[strings.ToUpper(method)+" "+path] = operation.Security != nil && len(*operation.Security) == 0
		}
	}
	want := map[string]bool{}
	public, private := newDoor(f.Config).routes(f.Config)
	for pattern := range public {
		want[pattern] = true
	}
	for pattern := range private {
		want[strings.TrimSuffix(pattern, "{$}")] = false
	}
	if !maps.Equal(isPublic, want) {
		t.Errorf("the file has\n%v\nand the API has\n%v", isPublic, want)
	}
}

func jsonFields(t reflect.Type) (names []string) {
	for _, field := range reflect.VisibleFields(t) {
		if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); name != "" && name != "-" {
			names = append(names, name)
		}
	}
	return slices.Sorted(slices.Values(names))
}

func TestOpenAPIListsExactlyTheFields(t *testing.T) {
	spec, _ := readOpenAPI(t)
	for name, value := range map[string]any{
		"Event": events.SecurityEvent{}, "Decision": events.Decision{}, "Match": events.Match{}, "Detection": events.Detection{},
		"Ask": events.AskRecord{}, "Counter": engine.Counter{}, "Rule": ruleRow{}, "Tally": tally{}, "Health": healthReport{},
		"VM": activity.Summary{}, "Activity": activity.Report{}, "Use": activity.Use{}, "SpendSum": spendSum{},
	} {
		schema := spec.Components.Schemas[name]
		maps.Copy(schema.Properties, spec.Components.Schemas[strings.TrimPrefix(schema.Ref, "#/components/schemas/")].Properties)
		if got, want := slices.Sorted(maps.Keys(schema.Properties)), jsonFields(reflect.TypeOf(value)); !slices.Equal(got, want) {
			t.Errorf("%s: the file has\n%v\nand the type has\n%v", name, got, want)
		}
	}
}

func TestAnswersFitTheOpenAPISchemas(t *testing.T) {
	f := newFixture(t, someRules)
	spec, text := readOpenAPI(t)
	document, err := jsonschema.UnmarshalJSON(bytes.NewReader(text))
	must(t, err)
	compiler := jsonschema.NewCompiler()
	must(t, compiler.AddResource("urn:weir", document))

	f.decide(httpEvent, httpEvent, httpEvent, usageEvent, `{"type":"mcp.request"}`, `{"type":"mcp.request","vm":"vm-2"}`)
	f.Console.sample()
	asks := f.Engine.Asks()
	for _, c := range []struct {
		route, id, body string
		status          int
	}{
		{"POST /v1/decide", "", httpEvent, 200}, {"POST /v1/decide", "", "[{}," + usageEvent + "]", 200},
		{"GET /v1/counters", "", "", 200}, {"GET /v1/asks", "", "", 200}, {"GET /healthz", "", "", 200},
		{"POST /v1/asks/{id}/approve", asks[0].ID, `{"for":"10m"}`, 200}, {"POST /v1/asks/{id}/approve", "none", "", 404},
		{"POST /v1/asks/{id}/deny", asks[1].ID, "", 200}, {"POST /v1/asks/{id}/deny", asks[0].ID, "", 409},
		{"GET /console/status", "", "", 200}, {"GET /console/series", "", "", 200}, {"GET /console/counters", "", "", 200},
		{"GET /console/detections", "", "", 200}, {"GET /console/history", "", "", 200}, {"GET /console/rules", "", "", 200},
		{"GET /console/vms", "", "", 200}, {"GET /console/vm?vm=vm-1", "", "", 200}, {"GET /console/vm?vm=vm-2", "", "", 200}, {"GET /console/spend", "", "", 200},
		{"POST /console/counters/grant", "", `{"corp":"default","rule":"usd","amount":"1"}`, 200},
		{"POST /console/counters/reset", "", `{"corp":"default","rule":"usd"}`, 200},
	} {
		answer, err := jsonschema.UnmarshalJSON(f.want(c.status, strings.Replace(c.route, "{id}", c.id, 1), c.body, bearer).Body)
		must(t, err)
		method, path, _ := strings.Cut(strings.ToLower(c.route), " ")
		path, _, _ = strings.Cut(path, "?")
		status := strconv.Itoa(c.status)
		response := spec.Paths[path][method].Responses[status].Ref
		if response == "" {
			response = "#/paths/" + strings.ReplaceAll(path, "/", "~1") + "/" + method + "/responses/" + status
		}
		schema, err := compiler.Compile("urn:weir" + response + "/content/application~1json/schema")
		must(t, err)
		if err := schema.Validate(answer); err != nil {
			t.Errorf("%s: %v", c.route, err)
		}
	}
}

package rules

import (
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/goccy/go-yaml"
	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/weir/weir/events"
)

type schemaNode struct {
	Properties map[string]schemaNode `json:"properties"`
	Defs       map[string]schemaNode `json:"$defs"`
	AnyOf      []schemaNode          `json:"anyOf"`
	Enum       []any                 `json:"enum"`
}

func TestSchemaHasTheLoadersKeysAndWords(t *testing.T) {
	var root schemaNode
	if err := json.Unmarshal([]byte(Schema()), &root); err != nil {
		t.Fatal(err)
	}
	for name, keys := range map[string][]string{"rule": ruleKeys, "limit": limitKeys, "step": stepKeys} {
		if got := slices.Sorted(maps.Keys(root.Defs[name].Properties)); !slices.Equal(got, sorted(keys)) {
			t.Errorf("a %s has %v in the schema and %v in the loader", name, got, sorted(keys))
		}
	}
	// The loader's message for a wrong word lists the right ones.
	rule, limit := root.Defs["rule"].Properties, root.Defs["limit"].Properties
	for text, node := range map[string]schemaNode{
		"action: zzzzzz": rule["action"], "severity: zzzzzz": rule["severity"], "on_full: zzzzzz": rule["on_full"], "event: zzzzzz": root.Defs["eventType"],
		"limit: {count: 1, calendar: zzzzzz}": limit["calendar"], "limit: {count: 1, window: 1m, counts: zzzzzz}": limit["counts"],
	} {
		var words []string
		for _, word := range node.AnyOf[0].Enum {
			words = append(words, word.(string))
		}
		_, err := Compile([]File{{Name: "f", Text: []byte("rules: [{" + text + "}]")}}, nil)
		if want := "(choose from " + strings.Join(words, ", ") + ")"; err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %s in %v", want, err)
		}
	}
	if len(root.Defs["eventType"].AnyOf[0].Enum) != len(events.Types()) {
		t.Error("the schema lacks an event type")
	}
}

func TestSchemaTakesTheShippedRulesAndNotMistakes(t *testing.T) {
	doc, err := jsonschema.UnmarshalJSON(strings.NewReader(Schema()))
	compiler := jsonschema.NewCompiler()
	if err != nil || compiler.AddResource("schema.json", doc) != nil {
		t.Fatal(err)
	}
	compiled := compiler.MustCompile("schema.json")
	validate := func(text []byte) error {
		var value any
		if err := yaml.Unmarshal(regexp.MustCompile(`\$\{\w+(:-([^}]*))?\}`).ReplaceAll(text, []byte("${2}0")), &value); err != nil {
			return err
		}
		return compiled.Validate(value)
	}
	defaults, _ := filepath.Glob("../rules.d/*.yaml")
	packs, _ := filepath.Glob("../rules.d/packs/*/*.yaml")
	if len(defaults) == 0 || len(packs) == 0 {
		t.Fatal("no rule files found")
	}
	for _, name := range append(defaults, packs...) {
		if text, _ := os.ReadFile(name); !strings.HasSuffix(name, "_test.yaml") && validate(text) != nil {
			t.Errorf("%s: %v", name, validate(text))
		}
	}
	for mistake, valid := range map[string]bool{"action: BLOCK": true, "action: deny": false, "action: ask, limit: {widow: 1m}": false, "shadow: true": false} {
		if err := validate([]byte("rules: [{id: r, event: signal, " + mistake + "}]")); (err == nil) != valid {
			t.Errorf("%s: %v", mistake, err)
		}
	}
}

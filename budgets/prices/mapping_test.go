package prices

import (
	"strings"
	"testing"
)

const bedrockARN = "arn:aws:bedrock:us-east-1:123456789012:"

func TestNamesAtCloudsAndLogins(t *testing.T) {
	checkNames(t, Default(), []nameCase{
		{"bedrock", "us.amazon.nova-micro-v1:0", "0.035"},
		{"bedrock", "global.anthropic.claude-haiku-4-5-20251001-v1:0", "1"}, {"bedrock", "eu.anthropic.claude-haiku-4-5-20251001-v1:0", "1.1"},
		{"bedrock", bedrockARN + "inference-profile/us.anthropic.claude-haiku-4-5-20251001-v1:0", "1.1"},
		{"bedrock", "arn:aws:bedrock:us-east-1::foundation-model/anthropic.claude-haiku-4-5-20251001-v1:0", "1.1"},
		{"bedrock", bedrockARN + "application-inference-profile/claude-haiku-4-5-20251001", ""},
		{"azure", "gpt-4o-2024-08-06", "2.5"}, {"azure", "grok-3", "3"}, {"azure", "prod", ""},
		{"vertex", "claude-haiku-4-5@20251001", "1"}, {"vertex", "google/gemini-2.5-flash", "0.3"},
		{"vertex", "projects/p/locations/global/publishers/google/models/gemini-2.5-flash", "0.3"},
		{"xai", "grok-3", "3"}, {"cohere", "command-a-03-2025", "2.5"},
		{"chatgpt", "gpt-4o", "2.5"}, {"chatgpt", "codex-mini-latest", "1.5"}, {"gemini-code-assist", "gemini-2.5-flash", "0.3"},
		{"ollama", "llama3", "0"}, {"ollama", "deepseek-r1", "0"}, {"ollama", "gpt-oss:120b-cloud", ""}, {"ollama", "glm-4.6:cloud", ""},
	})
}

func TestMappedNamesAndFreeUpstreams(t *testing.T) {
	checkNames(t, overridden(t, Default(), `free: [openai, vLLM]
models:
  - {name: prod, provider: azure, priced_as: gpt-4o}
  - {name: "*:application-inference-profile/a1", provider: bedrock, priced_as: us.amazon.nova-micro-v1:0}
  - {name: "*", provider: gateway, priced_as: xai/grok-3}
  - {name: maker, provider: groq, priced_as: claude-haiku-4-5}
  - {name: deal, priced_as: own}
  - {name: own, input: 7, output: 7}
  - {name: rented, provider: vllm, input: 8, output: 8}
  - {name: big, provider: ollama, input: 9, output: 9}
`), []nameCase{
		{"azure", "prod", "2.5"}, {"groq", "prod", ""}, {"gateway", "any", "3"}, {"groq", "maker", "1"}, {"azure", "deal", "7"},
		{"bedrock", bedrockARN + "application-inference-profile/a1", "0.035"}, {"bedrock", bedrockARN + "application-inference-profile/a2", ""},
		{"vllm", "any", "0"}, {"vllm", "own", "0"}, {"vllm", "rented", "8"}, {"ollama", "big", "9"},
		{"openai", "gpt-4o", "0"}, {"chatgpt", "gpt-4o", "2.5"}, {"other", "gpt-4o", "2.5"},
	})
	checkNames(t, overridden(t, Default(), "free: [vllm]"), []nameCase{{"vllm", "any", "0"}, {"other", "any", ""}})

	for text, want := range map[string]string{
		"models: [{name: a, priced_as: gtp-4o}]":                     `p.yaml:1: priced_as: "gtp-4o" has no price`,
		"models: [{name: a, priced_as: sonar}]":                      "as in perplexity/sonar",
		"models: [{name: a, priced_as: b}, {name: b, priced_as: a}]": `"b" has no price`,
		"models: [{name: a, priced_as: gpt-4o, input: 1}]":           "both priced_as and prices",
		"free: vllm":  "p.yaml:1: free must be a list",
		`free: ["*"]`: "a provider cannot be a pattern",
	} {
		if _, err := Default().WithOverrides("p.yaml", strings.NewReader(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

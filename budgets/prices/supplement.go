package prices

import (
	"strings"
	"time"

	"github.com/weir/weir/events/lazy"
)

// What follows is not in any feed.

// defaultFallback is at or above the dearest mainstream models: Claude Opus 4.1
// ($15 and $75), and GPT-6 Astra with a long prompt ($20 and $75).
var defaultFallback = entry{id: "fallback", source: "built-in", standard: []card{{prices: []price{
	{item: input, base: 20 * dollar}, {item: output, base: 100 * dollar},
	{item: cacheRead, base: 2 * dollar}, {item: cacheWrite, base: 25 * dollar}, {item: cacheWrite1h, base: 40 * dollar},
	{item: webSearch, base: 35 * dollar}, {item: fileSearch, base: 5 * dollar / 2},
}}}}

// logins are the upstreams of subscriptions, with the provider whose list prices
// their calls are counted at.
var logins = map[string]string{"chatgpt": "openai", "gemini-code-assist": "google"}

// resourcePaths match what a cloud may put before a model's id. Bedrock's application
// profiles and provisioned models are left out: their ids do not name a model.
var resourcePaths = map[string]*lazy.Pattern{
	"aws":    lazy.Regexp(`^arn:[^/]*:(?:foundation-model|inference-profile)/`),
	"google": lazy.Regexp(`^(?:(?:projects/[^/]+/locations/[^/]+/)?publishers/[^/]+/models|google|anthropic)/`),
}

func withoutResource(provider, name string) string {
	if path := resourcePaths[provider]; path != nil {
		return path.ReplaceAllString(name, "")
	}
	return name
}

const ollama = "ollama"

var selfHosted = entry{id: "self-hosted", source: "built-in", standard: []card{{}}}

// findInOllama takes a model to run on the operator's own machine, unless its tag
// has Ollama pass the call on to its cloud.
func findInOllama(name string) *entry {
	if strings.HasSuffix(name, ":cloud") || strings.HasSuffix(name, "-cloud") {
		return nil
	}
	return &selfHosted
}

// On Anthropic's own API, fast mode and US-only inference multiply every token
// price, and each other.
const fastPercent, usOnlyPercent = 200, 110

// priorityPercent is the price of Bedrock's priority tier.
const priorityPercent = 175

// surcharge is the percentage of e's token prices that a call pays. An entry with
// prices of its own for the service tier pays only those.
func (f *found) surcharge(e *entry, at time.Time, serviceTier, region string) uint64 {
	percent := uint64(100)
	if f.provider == "aws" && serviceTier == "priority" && !e.hasVariant("priority", at) {
		return priorityPercent
	}
	if f.provider != "anthropic" {
		return percent
	}
	if serviceTier == "fast" && !e.hasVariant("fast", at) {
		percent = fastPercent
	}
	if region == "us" {
		percent = percent * usOnlyPercent / 100
	}
	return percent
}

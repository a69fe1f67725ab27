package wire

import (
	"slices"

	"github.com/weir/weir/events/lazy"
)

// Provider is a service that is known by name, and how it differs from the usual.
type Provider struct {
	Name string
	// Upstream is the default base URL. Without one, Example shows what the operator must name.
	Upstream, Example string
	// Hosts matches the hosts that serve its API. A group named site tells apart those
	// that do not serve the same models and keys.
	Hosts *lazy.Pattern
	// KeepsHosts says that its hosts go by its name even if the operator gives one another.
	KeepsHosts bool

	// subscription says that a plan pays for its calls.
	subscription bool
	// uncapped says that it rejects any output cap.
	uncapped bool
	// chatCap is the name under which a chat's cap is added, if not max_tokens.
	// onlyChatCap says that it ignores a cap under another name.
	chatCap     string
	onlyChatCap bool
	// completionCap is the cap of a legacy completion that names none, if there is one.
	completionCap int64
	// usageUnasked says that its chat streams always end with usage. Some such
	// providers reject the option that asks for it.
	usageUnasked bool
	// ownModels says that it serves no open models, whose templates add to the input.
	ownModels bool
	// boundsTools says that its Responses API takes max_tool_calls.
	boundsTools bool
	// unversioned matches the paths that some clients send without /v1.
	unversioned *lazy.Pattern
	// free matches "METHOD PATH" for its own routes that bill nothing, and
	// freeHere for those that do not although their path is metered elsewhere.
	free, freeHere *lazy.Pattern
	// spends is set for a host that mostly serves other things than models. It
	// matches the only requests, beyond the metered ones, that are not free.
	spends *lazy.Pattern
}

// whole compiles a pattern that must match all of a text.
func whole(pattern string) *lazy.Pattern { return lazy.Regexp(`^(?:` + pattern + `)$`) }

// awsRegion leaves out names such as s3, under which anyone may have a host.
const awsRegion = `(?P<site>[a-z]{2,4}(?:-[a-z]+)+-\d+)`

// openAIStores are what OpenAI and Azure keep for a caller. At Mistral, a conversation runs a model.
const openAIStores = `POST ` + knownPrefix + `/(?:conversations(?:/` + id + `(?:/items)?)?|assistants(?:/` + id + `)?|threads(?:/thread_` + id + `(?:/messages(?:/` + id + `)?)?)?` +
	`|chat/completions/chatcmpl-` + id + `)`

// openAILists list what was done at a metered path.
const openAILists = `GET ` + knownPrefix + `/(?:chat/completions|organization/usage/\w+)`

// providers are the built-in ones.
var providers = []Provider{
	{
		Name: "openai", Upstream: "https://api.openai.com", Hosts: whole(`(?:[a-z]{2}\.)?api\.openai\.com`), KeepsHosts: true,
		chatCap: "max_completion_tokens", completionCap: 16, ownModels: true, boundsTools: true, free: whole(openAIStores), freeHere: whole(openAILists + `|POST /v1/moderations`),
	},
	{
		Name: "anthropic", Upstream: "https://api.anthropic.com", Hosts: whole(`api\.anthropic\.com`), KeepsHosts: true,
		ownModels: true, unversioned: whole(`/(?:messages|models|files|skills)(?:/.*)?`),
		// Claude Code's settings, telemetry and login are under /api, and the models under /v1.
		free: whole(`(?:POST|PUT|PATCH) /api/(?:event_logging|eval|claude_code|claude_cli\w*|oauth|organizations?|web/domain_info)(?:/.*)?|POST /v1/oauth/\w+`),
	},
	{
		// Vertex AI serves the same models at the same prices, and its hosts count as gemini.
		Name: "gemini", Upstream: "https://generativelanguage.googleapis.com", KeepsHosts: true, ownModels: true,
		Hosts: whole(`generativelanguage\.googleapis\.com|(?:(?:[a-z0-9-]+-)?aiplatform|aiplatform\.[a-z0-9-]+\.rep)(?:\.mtls)?\.googleapis\.com`),
	},
	{Name: "vertex", Upstream: "https://aiplatform.googleapis.com"},
	{Name: "groq", Upstream: "https://api.groq.com", Hosts: whole(`api\.groq\.com`), KeepsHosts: true, chatCap: "max_completion_tokens", usageUnasked: true},
	{Name: "deepseek", Upstream: "https://api.deepseek.com", Hosts: whole(`api\.deepseek\.com`), KeepsHosts: true, onlyChatCap: true, usageUnasked: true},
	{Name: "mistral", Upstream: "https://api.mistral.ai", Hosts: whole(`(?:api|codestral)\.mistral\.ai`), KeepsHosts: true, usageUnasked: true},
	{Name: "openrouter", Upstream: "https://openrouter.ai", Hosts: whole(`openrouter\.ai`), KeepsHosts: true, usageUnasked: true},
	{
		Name: "azure", Example: "https://RESOURCE.openai.azure.com", completionCap: 16, boundsTools: true, free: whole(openAIStores), freeHere: whole(openAILists),
		Hosts: whole(`(?P<site>[a-z0-9-]+)\.(?:(?:openai|cognitiveservices|services\.ai)\.azure\.(?:com|us)|[a-z0-9-]+\.models\.ai\.azure\.com)`),
	},
	{
		Name: "bedrock", Example: "https://bedrock-runtime.REGION.amazonaws.com",
		Hosts: whole(`(?:[a-z0-9-]+\.)?bedrock-runtime(?:-fips)?\.` + awsRegion + `\.(?:(?:vpce\.)?amazonaws\.com(?:\.cn)?|api\.aws)`),
	},
	{Name: "bedrock-mantle", Example: "https://bedrock-mantle.REGION.api.aws", Hosts: whole(`bedrock-mantle\.` + awsRegion + `\.api\.aws`)},
	{Name: "xai", Upstream: "https://api.x.ai", Hosts: whole(`(?:[a-z0-9-]+\.)?api\.x\.ai`)},
	{Name: "cohere", Upstream: "https://api.cohere.com", Hosts: whole(`api\.cohere\.(?:com|ai)`)},
	{Name: "together", Upstream: "https://api.together.xyz", Hosts: whole(`api\.together\.(?:xyz|ai)`), onlyChatCap: true},
	{Name: "fireworks", Upstream: "https://api.fireworks.ai", Hosts: whole(`api\.fireworks\.ai`), usageUnasked: true},
	{Name: "cerebras", Upstream: "https://api.cerebras.ai", Hosts: whole(`api\.cerebras\.ai`), chatCap: "max_completion_tokens", usageUnasked: true},
	{Name: "perplexity", Upstream: "https://api.perplexity.ai", Hosts: whole(`api\.perplexity\.ai`), onlyChatCap: true, usageUnasked: true},
	// A guest gets at a server on Weir's own machine only if the operator names it.
	{Name: "ollama", Example: "http://127.0.0.1:11434", onlyChatCap: true},
	{
		Name: "chatgpt", Upstream: "https://chatgpt.com", Hosts: whole(`chatgpt\.com|chat\.openai\.com`), subscription: true, uncapped: true, ownModels: true,
		free:   whole(`POST /backend-api/codex/analytics-events/\w+`),
		spends: whole(`(?i)(?:POST|PUT|PATCH) .*/(?:codex/.*|conversation/?|wham/tasks/?)`),
	},
	{
		Name: "cloudcode", Upstream: "https://cloudcode-pa.googleapis.com", subscription: true, ownModels: true,
		Hosts: whole(`(?:[a-z]+-)?cloudcode-pa(?:\.sandbox|\.mtls)?\.googleapis\.com`),
	},
}

// Site returns the resource or region that a host serves, if the provider has several.
func (p *Provider) Site(host string) string {
	if !matches(p.Hosts, host) || p.Hosts.Compiled().SubexpIndex("site") < 0 {
		return ""
	}
	return p.Hosts.FindStringSubmatch(host)[p.Hosts.Compiled().SubexpIndex("site")]
}

// Providers returns the built-in providers.
func Providers() []Provider { return slices.Clone(providers) }

// providerNamed returns a built-in provider, or else one with nothing unusual.
func providerNamed(name string) *Provider {
	for i := range providers {
		if providers[i].Name == name {
			return &providers[i]
		}
	}
	return &Provider{Name: name}
}

func matches(pattern *lazy.Pattern, text string) bool {
	return pattern != nil && pattern.MatchString(text)
}

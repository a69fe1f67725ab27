package expr

import (
	"strings"
	"time"

	"github.com/google/cel-go/common/types"

	"github.com/weir/weir/events"
)

type event = events.SecurityEvent

// fields is all that an expression can read of an event.
var fields = []*field{
	text("id", func(e *event) string { return e.ID }),
	text("corp", func(e *event) string { return e.Corp }),
	text("profile", func(e *event) string { return e.Profile }),
	text("vm", func(e *event) string { return e.VM }),
	text("user", func(e *event) string { return e.User }),
	text("client_ip", func(e *event) string { return e.ClientIP }),
	text("credential", func(e *event) string { return e.Credential }).secret(),
	text("origin", func(e *event) string { return e.Origin }),
	mapping("labels", types.StringType, func(e *event) map[string]string { return e.Labels }).secret(),

	text("event.id", func(e *event) string { return e.ID }),
	text("event.type", func(e *event) string { return string(e.Type) }).spelt(strings.ToLower),
	scalar("event.time", types.TimestampType, func(e *event) time.Time { return e.Time.UTC() }),

	text("dns.qname", func(e *event) string { return body(e.DNS).QName }).host(),
	text("dns.qtype", func(e *event) string { return body(e.DNS).QType }).spelt(strings.ToUpper),
	text("dns.domain", func(e *event) string { return body(e.DNS).Domain }).host(),
	text("dns.subdomain", func(e *event) string { return body(e.DNS).Subdomain }).spelt(strings.ToLower),
	text("dns.search", func(e *event) string { return body(e.DNS).Search }).spelt(strings.ToLower),

	text("http.method", func(e *event) string { return body(e.HTTP).Method }).spelt(strings.ToUpper),
	text("http.host", func(e *event) string { return body(e.HTTP).Host }).host(),
	whole("http.port", func(e *event) int64 { return body(e.HTTP).Port }),
	text("http.path", func(e *event) string { return body(e.HTTP).Path }).secret(),
	text("http.query", func(e *event) string { return body(e.HTTP).Query }).secret(),
	whole("http.bytes", func(e *event) int64 { return body(e.HTTP).Bytes }),
	text("http.domain", func(e *event) string { return body(e.HTTP).Domain }).host(),

	text("net.host", func(e *event) string { return body(e.Net).Host }).host(),
	whole("net.port", func(e *event) int64 { return body(e.Net).Port }),
	whole("net.sent", func(e *event) int64 { return body(e.Net).Sent }),
	whole("net.received", func(e *event) int64 { return body(e.Net).Received }),
	text("net.domain", func(e *event) string { return body(e.Net).Domain }).host(),

	text("ws.connection", func(e *event) string { return body(e.WS).Connection }),
	whole("ws.bytes", func(e *event) int64 { return body(e.WS).Bytes }),

	text("mcp.server", func(e *event) string { return body(e.MCP).Server }),
	text("mcp.method", func(e *event) string { return body(e.MCP).Method }),
	text("mcp.tool", func(e *event) string { return body(e.MCP).Tool }),
	mapping("mcp.arguments", types.DynType, func(e *event) map[string]any { return body(e.MCP).Arguments }).secret(),

	text("model.call", func(e *event) string { return body(e.Model).Call }),
	text("model.provider", func(e *event) string { return body(e.Model).Provider }).spelt(strings.ToLower),
	text("model.name", func(e *event) string { return body(e.Model).Name }),
	texts("model.fallbacks", func(e *event) []string { return body(e.Model).Fallbacks }),
	whole("model.input_tokens", func(e *event) int64 { return body(e.Model).InputTokens }),
	whole("model.max_output_tokens", func(e *event) int64 { return body(e.Model).MaxOutputTokens }),
	whole("model.output_tokens", func(e *event) int64 { return body(e.Model).OutputTokens }),
	whole("model.cache_read_tokens", func(e *event) int64 { return body(e.Model).CacheReadTokens }),
	whole("model.cache_write_tokens", func(e *event) int64 { return body(e.Model).CacheWriteTokens }),
	double("model.cost_usd", func(e *event) float64 { return body(body(e.Model).Cost).Dollars() }),
	text("model.service_tier", func(e *event) string { return body(e.Model).ServiceTier }).spelt(strings.ToLower),
	whole("model.web_searches", func(e *event) int64 { return body(e.Model).WebSearches }),
	whole("model.file_searches", func(e *event) int64 { return body(e.Model).FileSearches }),
	whole("model.tool_uses", func(e *event) int64 { return body(e.Model).ToolUses }),
	whole("model.tool_tokens", func(e *event) int64 { return body(e.Model).ToolTokens }),
	whole("model.choices", func(e *event) int64 { return body(e.Model).Choices }),
	whole("model.reasoning_tokens", func(e *event) int64 { return body(e.Model).ReasoningTokens }),
	whole("model.cache_write_1h_tokens", func(e *event) int64 { return body(e.Model).CacheWrite1hTokens }),
	whole("model.cache_audio_tokens", func(e *event) int64 { return body(e.Model).CacheAudioTokens }),
	whole("model.cache_image_tokens", func(e *event) int64 { return body(e.Model).CacheImageTokens }),
	whole("model.input_audio_tokens", func(e *event) int64 { return body(e.Model).InputAudioTokens }),
	whole("model.input_image_tokens", func(e *event) int64 { return body(e.Model).InputImageTokens }),
	whole("model.input_video_tokens", func(e *event) int64 { return body(e.Model).InputVideoTokens }),
	whole("model.output_audio_tokens", func(e *event) int64 { return body(e.Model).OutputAudioTokens }),
	whole("model.output_image_tokens", func(e *event) int64 { return body(e.Model).OutputImageTokens }),
	text("model.region", func(e *event) string { return body(e.Model).Region }).spelt(strings.ToLower),
	scalar("model.estimated", types.BoolType, func(e *event) bool { return body(e.Model).Estimated }),
	scalar("model.subscription", types.BoolType, func(e *event) bool { return body(e.Model).Subscription }),

	text("plugin.name", func(e *event) string { return body(e.Plugin).Name }),
	text("plugin.operation", func(e *event) string { return body(e.Plugin).Operation }),

	text("signal.name", func(e *event) string { return body(e.Signal).Name }),
	double("signal.value", func(e *event) float64 { return body(e.Signal).Value }),
}

var fieldsByName = func() map[string]*field {
	byName := make(map[string]*field, len(fields))
	for _, f := range fields {
		byName[f.name] = f
	}
	return byName
}()

// body reads an absent body as its zero value.
func body[T any](p *T) *T {
	if p == nil {
		return new(T)
	}
	return p
}

// field is one readable part of an event.
type field struct {
	name string
	typ  *types.Type
	// value and isSet serve CEL.
	value func(*event) any
	isSet func(*event) bool
	// The one of these that fits the type reads the field without CEL.
	text   func(*event) string
	whole  func(*event) int64
	double func(*event) float64
	// sensitive marks what the ledger redacts.
	sensitive bool
	// isHost marks a name that is already normalised.
	isHost bool
	// spell gives a constant the form that normalisation gives this field.
	spell func(string) string
}

// group is the part of the name before the dot, or empty for a common field.
func (f *field) group() string {
	if group, _, found := strings.Cut(f.name, "."); found {
		return group
	}
	return ""
}

func scalar[T comparable](name string, typ *types.Type, get func(*event) T) *field {
	var zero T
	return &field{
		name: name, typ: typ,
		value: func(e *event) any { return get(e) },
		isSet: func(e *event) bool { return get(e) != zero },
	}
}

func text(name string, get func(*event) string) *field {
	f := scalar(name, types.StringType, get)
	// A CEL value is boxed once; a Go string would be boxed again by CEL.
	f.text, f.value = get, func(e *event) any { return types.String(get(e)) }
	return f
}

func whole(name string, get func(*event) int64) *field {
	f := scalar(name, types.IntType, get)
	f.whole = get
	return f
}

func double(name string, get func(*event) float64) *field {
	f := scalar(name, types.DoubleType, get)
	f.double = get
	return f
}

func texts(name string, get func(*event) []string) *field {
	return &field{
		name: name, typ: types.NewListType(types.StringType),
		value: func(e *event) any { return get(e) },
		isSet: func(e *event) bool { return len(get(e)) > 0 },
	}
}

func mapping[V any](name string, of *types.Type, get func(*event) map[string]V) *field {
	return &field{
		name: name, typ: types.NewMapType(types.StringType, of),
		value: func(e *event) any { return get(e) },
		isSet: func(e *event) bool { return len(get(e)) > 0 },
	}
}

func (f *field) secret() *field {
	f.sensitive = true
	return f
}

func (f *field) spelt(spell func(string) string) *field {
	f.spell = spell
	return f
}

func (f *field) host() *field {
	f.isHost = true
	return f.spelt(func(name string) string {
		if host, _, err := events.NormalizeHost(name); err == nil {
			return host
		}
		return name
	})
}

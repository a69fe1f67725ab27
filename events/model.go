package events

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
)

// OpenOutputTokens is the most output, for each choice, that a request with no
// output cap is held for.
const OpenOutputTokens = 128_000

// Succession names the signal with which a process says that it has taken the place of
// another. Its label SuccessionLabel is "PLACE.PROCESS.", with which the sender starts
// its call ids. The corp's other open calls that start with "PLACE." become estimates.
const (
	Succession      = "weir.succession"
	SuccessionLabel = "calls"
)

const maxFallbacks = 16

const maxParts, maxChoices, maxToolUses, maxToolTokens = 256, 1024, 1000, 10_000_000

// Model is the body of model.request and model.usage. On a request the counts
// are the most that the call may come to.
type Model struct {
	// Call ties a usage to its request. It is an id within the VM, and is the
	// event's id when absent.
	Call     string `json:"call,omitempty"`
	Provider string `json:"provider,omitempty"`
	Name     string `json:"name,omitempty"`
	// Fallbacks are other models that may answer a request. It is held for the dearest.
	Fallbacks []string `json:"fallbacks,omitempty"`
	// InputTokens includes the tokens read from and written to a cache.
	InputTokens int64 `json:"input_tokens,omitzero"`
	// MaxOutputTokens is the request's output cap, over all its choices. Zero
	// means that it has none.
	MaxOutputTokens int64 `json:"max_output_tokens,omitzero"`
	// LeastOutputTokens is the smallest cap, for each choice, that is of use to a
	// request. It is refused rather than given a lower one.
	LeastOutputTokens int64 `json:"least_output_tokens,omitzero"`
	// Choices is how many replies the request asks for, if more than one.
	Choices int64 `json:"choices,omitzero"`
	// OutputTokens includes reasoning.
	OutputTokens     int64 `json:"output_tokens,omitzero"`
	CacheReadTokens  int64 `json:"cache_read_tokens,omitzero"`
	CacheWriteTokens int64 `json:"cache_write_tokens,omitzero"`
	// Cost is nil when the sender leaves pricing to the engine.
	Cost *USD `json:"cost_usd,omitzero"`
	// Estimated marks counts that the provider did not report.
	Estimated bool `json:"estimated,omitzero"`
	// Subscription marks a call that a plan pays for, so that it is not billed by the
	// token. It is counted at list prices all the same.
	Subscription bool `json:"subscription,omitzero"`
	// CanWait says that the sender will try a request again if only calls in flight
	// are in its way. Such a refusal is then neither recorded nor counted.
	CanWait bool `json:"can_wait,omitzero"`
	// ToolUses is how often the provider may run its own tools for a request, and
	// ToolTokens what each use brings back. The model reads its input and all results so
	// far after each use, which InputTokens leaves out. OpenToolUses says that the
	// request names no such bound itself, so that any limit may lower it.
	ToolUses     int64 `json:"tool_uses,omitzero"`
	ToolTokens   int64 `json:"tool_tokens,omitzero"`
	OpenToolUses bool  `json:"open_tool_uses,omitzero"`
	// LeastToolUses is the lowest that ToolUses can be made, if that is more than one.
	LeastToolUses int64 `json:"least_tool_uses,omitzero"`

	// The rest is for pricing. These counts lie within those above: one-hour
	// writes within cache writes, cached audio within both cache reads and input
	// audio, and so on.
	CacheWrite1hTokens int64 `json:"cache_write_1h_tokens,omitzero"`
	InputAudioTokens   int64 `json:"input_audio_tokens,omitzero"`
	InputImageTokens   int64 `json:"input_image_tokens,omitzero"`
	InputVideoTokens   int64 `json:"input_video_tokens,omitzero"`
	CacheAudioTokens   int64 `json:"cache_audio_tokens,omitzero"`
	CacheImageTokens   int64 `json:"cache_image_tokens,omitzero"`
	OutputAudioTokens  int64 `json:"output_audio_tokens,omitzero"`
	OutputImageTokens  int64 `json:"output_image_tokens,omitzero"`
	ReasoningTokens    int64 `json:"reasoning_tokens,omitzero"`
	// WebSearches and FileSearches count uses of the provider's own tools.
	WebSearches  int64 `json:"web_searches,omitzero"`
	FileSearches int64 `json:"file_searches,omitzero"`
	// ServiceTier is flex, priority, fast or batch. Anything else is standard.
	ServiceTier string `json:"service_tier,omitempty"`
	// Region is where inference was pinned, such as us.
	Region string `json:"region,omitempty"`
	// Parts are the steps of a call that ran in several, each priced by itself.
	// The token counts above are then their totals, and the searches stand only
	// above. A part without a name, tier or region has the call's.
	Parts []Model `json:"parts,omitempty"`
}

func (m *Model) normalize(eventID string) error {
	m.Call = cmp.Or(m.Call, eventID)
	if len(m.Parts) > maxParts {
		return fmt.Errorf("model.parts has %d entries; the most is %d", len(m.Parts), maxParts)
	}
	if len(m.Fallbacks) > maxFallbacks {
		return fmt.Errorf("model.fallbacks has %d entries; the most is %d", len(m.Fallbacks), maxFallbacks)
	}
	for _, name := range m.Fallbacks {
		if err := checkLength("model.fallbacks", name, maxField); err != nil {
			return err
		}
	}
	for i := range m.Parts {
		if len(m.Parts[i].Parts) > 0 {
			return errors.New("model.parts cannot have parts")
		}
		if err := m.Parts[i].check(); err != nil {
			return fmt.Errorf("part %d: %w", i+1, err)
		}
	}
	return m.check()
}

func (m *Model) check() error {
	m.Provider, m.ServiceTier, m.Region = strings.ToLower(m.Provider), strings.ToLower(m.ServiceTier), strings.ToLower(m.Region)
	switch {
	case m.Cost != nil && *m.Cost < 0:
		return fmt.Errorf("model.cost_usd %s is negative", m.Cost)
	case m.Choices < 0 || m.Choices > maxChoices:
		return fmt.Errorf("model.choices %d is not between 0 and %d", m.Choices, maxChoices)
	case m.ToolUses < 0 || m.ToolUses > maxToolUses:
		return fmt.Errorf("model.tool_uses %d is not between 0 and %d", m.ToolUses, maxToolUses)
	case m.ToolTokens < 0 || m.ToolTokens > maxToolTokens:
		return fmt.Errorf("model.tool_tokens %d is not between 0 and %d", m.ToolTokens, maxToolTokens)
	}
	return cmp.Or(
		checkLength("model.call", m.Call, maxIdentity), checkLength("model.provider", m.Provider, maxIdentity),
		checkLength("model.name", m.Name, maxField),
		checkLength("model.service_tier", m.ServiceTier, maxIdentity), checkLength("model.region", m.Region, maxIdentity),
		checkCount("model.input_tokens", m.InputTokens), checkCount("model.output_tokens", m.OutputTokens),
		checkCount("model.max_output_tokens", m.MaxOutputTokens), checkCount("model.reasoning_tokens", m.ReasoningTokens),
		checkCount("model.cache_read_tokens", m.CacheReadTokens), checkCount("model.cache_write_tokens", m.CacheWriteTokens),
		checkCount("model.cache_write_1h_tokens", m.CacheWrite1hTokens), checkCount("model.input_video_tokens", m.InputVideoTokens),
		checkCount("model.input_audio_tokens", m.InputAudioTokens), checkCount("model.input_image_tokens", m.InputImageTokens),
		checkCount("model.cache_audio_tokens", m.CacheAudioTokens), checkCount("model.cache_image_tokens", m.CacheImageTokens),
		checkCount("model.output_audio_tokens", m.OutputAudioTokens), checkCount("model.output_image_tokens", m.OutputImageTokens),
		checkCount("model.least_output_tokens", m.LeastOutputTokens),
		checkCount("model.least_tool_uses", m.LeastToolUses),
		checkCount("model.web_searches", m.WebSearches), checkCount("model.file_searches", m.FileSearches),
	)
}

// DigestPrefix starts a credential that [Digest] made.
const DigestPrefix = "weir-digest:"

// Digest is what a sender that holds a secret, such as an API key, puts in an
// event's credential. Before any rule or record sees it, the engine hashes it
// again under a key of its own, to key:…, so that one secret has one name on
// every host and the ledger is no help in guessing it.
func Digest(secret string) string {
	sum := sha256.Sum256([]byte(DigestPrefix + secret))
	return DigestPrefix + hex.EncodeToString(sum[:16])
}

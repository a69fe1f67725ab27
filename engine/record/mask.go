package record

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/weir/weir/events"
)

// masker redacts events, and tags each value that lost something with a hash of
// the whole, so that a limit which counts distinct values or keys by them still
// tells them apart. It is the hash's key, which is never stored: a tag is no help
// in guessing a secret.
type masker []byte

func (m masker) mask(ev *events.SecurityEvent) *events.SecurityEvent {
	c := ev.Redacted()
	c.Credential = m.tag(c.Credential, ev.Credential)
	for name, value := range c.Labels {
		c.Labels[name] = m.tag(value, ev.Labels[name])
	}
	if c.HTTP != nil {
		c.HTTP.Path, c.HTTP.Query = m.tag(c.HTTP.Path, ev.HTTP.Path), m.tag(c.HTTP.Query, ev.HTTP.Query)
		c.HTTP.RawPath, c.HTTP.Body = "", "" // Only a live approval has a use for them.
	}
	if c.MCP != nil {
		m.tagWithin(c.MCP.Arguments, ev.MCP.Arguments)
	}
	return c
}

// tag puts the hash beside the first removal, which leaves both ends of the text
// as a rule would have seen them.
func (m masker) tag(kept string, whole any) string {
	if whole == kept {
		return kept
	}
	mac := hmac.New(sha256.New, m)
	_ = json.MarshalWrite(mac, whole, writing) // what cannot be written gets the hash of its start
	const removal = "[redacted]"
	at := len(kept)
	if i := strings.Index(kept, removal); i >= 0 {
		at = i + len(removal)
	}
	return kept[:at] + "~" + hex.EncodeToString(mac.Sum(nil)[:6]) + kept[at:]
}

func (m masker) tagWithin(kept, whole any) any {
	switch kept := kept.(type) {
	case string:
		return m.tag(kept, whole)
	case map[string]any:
		object, _ := whole.(map[string]any)
		for name, member := range kept {
			if original, found := object[name]; found {
				kept[name] = m.tagWithin(member, original)
			}
		}
	case []any:
		list, _ := whole.([]any)
		for i := range min(len(kept), len(list)) {
			kept[i] = m.tagWithin(kept[i], list[i])
		}
	}
	return kept
}

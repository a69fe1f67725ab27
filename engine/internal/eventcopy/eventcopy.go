// Package eventcopy copies events, for code that needs one after an engine has
// normalised it in place or its sender has reused it.
package eventcopy

import (
	"maps"
	"slices"

	"github.com/weir/weir/events"
)

// Of returns a copy of e that shares no memory that could change.
func Of(e *events.SecurityEvent) *events.SecurityEvent {
	c := *e
	c.DNS, c.HTTP, c.WS, c.MCP = clone(e.DNS), clone(e.HTTP), clone(e.WS), clone(e.MCP)
	c.Model, c.Plugin, c.Signal, c.Net = clone(e.Model), clone(e.Plugin), clone(e.Signal), clone(e.Net)
	c.Labels = maps.Clone(e.Labels)
	if m := c.Model; m != nil {
		m.Cost, m.Parts, m.Fallbacks = clone(m.Cost), slices.Clone(m.Parts), slices.Clone(m.Fallbacks)
		for i := range m.Parts {
			m.Parts[i].Cost = clone(m.Parts[i].Cost)
		}
	}
	if c.MCP != nil {
		c.MCP.Arguments = cloneObject(c.MCP.Arguments)
	}
	return &c
}

func clone[T any](body *T) *T {
	if body == nil {
		return nil
	}
	return new(*body)
}

func cloneObject(object map[string]any) map[string]any {
	out := maps.Clone(object)
	for name, member := range out {
		out[name] = cloneValue(member)
	}
	return out
}

func cloneValue(value any) any {
	switch value := value.(type) {
	case map[string]any:
		return cloneObject(value)
	case []any:
		out := make([]any, len(value))
		for i, item := range value {
			out[i] = cloneValue(item)
		}
		return out
	default:
		return value
	}
}

package rules

import (
	"fmt"
	"slices"

	"github.com/weir/weir/events"
	"github.com/weir/weir/rules/internal/expr"
	"github.com/weir/weir/rules/yamldoc"
)

// lint looks at a rule as a whole, for keys that cannot do what their author hopes.
func (c *compiler) lint(r *Rule, f fields) {
	if f["limit"] == nil {
		f["warn_at"].Errorf("warn_at marks shares of a limit, and the rule has none")
	}
	c.lintExpressions(r, f)
	refuses := r.Action == events.ActionAsk || r.Action == events.ActionBlock
	refusable := slices.ContainsFunc(r.Events, func(t events.Type) bool { return t != events.ModelUsage && t != events.VMEnd })
	if refuses && len(r.Events) > 0 && !refusable {
		c.warn(f["action"], "%s events are always allowed, so this rule can only detect", join(r.Events))
	}
	if r.Action == events.ActionDetect && r.Lock > 0 {
		c.warn(f["lock"], "a detect rule refuses nothing, so its lock only repeats the detection")
	}
	if r.response != nil && r.response.RCode != "" && len(r.Events) > 0 && (r.Action == events.ActionDetect || !slices.Contains(r.Events, events.DNSQuery)) {
		c.warn(f["response"], "rcode answers a refused dns.query, and this rule refuses none")
	}
	if r.MaxTotalKeys > 0 && r.MaxKeys > r.MaxTotalKeys {
		c.warn(f["max_keys"], "max_keys is one VM's share and is above max_total_keys, so a VM gets only half of that")
	}
}

type writtenExpr struct {
	node    *yamldoc.Node
	program *expr.Program
}

func neverTrue(match *Expr, types []events.Type) bool {
	names := make([]string, len(types))
	for i, t := range types {
		names[i] = string(t)
	}
	return match != nil && len(names) > 0 && match.program.NeverTrue(names)
}

func (c *compiler) lintExpressions(r *Rule, f fields) {
	if neverTrue(r.Match, r.Events) {
		c.warn(f["match"], "this match is never true, so the rule does nothing")
	}
	// A guard anywhere in the rule counts, since a match can guard a key.
	for _, w := range c.written {
		for _, access := range w.program.Accesses() {
			if !slices.ContainsFunc(c.written, func(other writtenExpr) bool { return other.program.Guards(access.Path) }) {
				c.warnings = append(c.warnings, w.node.Problem(access.Index, fmt.Sprintf(
					"an event without %s is an error, and the rule's action then applies; guard it with has() or read it with .?", access.Path)))
				break
			}
		}
	}
}

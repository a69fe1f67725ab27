package rules

import (
	"slices"

	"github.com/weir/weir/events"
)

// lint looks at a rule as a whole, for keys that cannot do what their author hopes.
func (c *compiler) lint(r *Rule, f fields) {
	if f["limit"] == nil {
		f["warn_at"].Errorf("warn_at marks shares of a limit, and the rule has none")
	}
	refuses := r.Action == events.ActionAsk || r.Action == events.ActionBlock
	refusable := slices.ContainsFunc(r.Events, func(t events.Type) bool { return t != events.ModelUsage && t != events.VMEnd })
	if refuses && len(r.Events) > 0 && !refusable {
		c.warn(f["action"], "%s events are always allowed, so this rule can only detect", join(r.Events))
	}
	if r.Action == events.ActionDetect && r.Lock > 0 {
		c.warn(f["lock"], "a detect rule refuses nothing, so its lock only repeats the detection")
	}
	if r.MaxTotalKeys > 0 && r.MaxKeys > r.MaxTotalKeys {
		c.warn(f["max_keys"], "max_keys is one VM's share and is above max_total_keys, so one VM can fill the table")
	}
}

package api

import (
	"net/http"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/events"
)

type rulesPage struct {
	Revision string    `json:"revision"`
	Rules    []ruleRow `json:"rules"`
}

// ruleRow is a rule in force, and what it has done since the engine started.
type ruleRow struct {
	engine.RuleStats
	Description string          `json:"description,omitempty"`
	Events      []events.Type   `json:"events"`
	Action      events.Action   `json:"action"`
	Severity    events.Severity `json:"severity"`
	Shadow      bool            `json:"shadow,omitzero"`
}

func (c *Console) rules(w http.ResponseWriter, _ *http.Request) {
	// A reload may have come since the sample, so the two are joined by id.
	sampled := map[string]engine.RuleStats{}
	for _, stats := range c.sampler.latest().Rules {
		sampled[stats.ID] = stats
	}
	set := c.engine.Rules()
	page := rulesPage{Revision: set.Revision()}
	for _, rule := range set.Rules() {
		row := ruleRow{sampled[rule.ID], rule.Description, rule.Events, rule.Action, rule.Severity, rule.Shadow}
		row.ID = rule.ID
		page.Rules = append(page.Rules, row)
	}
	respond(w, http.StatusOK, page)
}

package api

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/weir/weir/engine"
)

// Collector exports an engine's figures. Its labels are event types, verdicts
// and rule ids, so no guest can add a series.
func Collector(eng *engine.Engine) prometheus.Collector {
	return prometheus.CollectorFunc(func(out chan<- prometheus.Metric) {
		report := func(kind prometheus.ValueType, name, help string, labels ...string) func(int64, ...string) {
			desc := prometheus.NewDesc(name, help, labels, nil)
			return func(n int64, values ...string) {
				out <- prometheus.MustNewConstMetric(desc, kind, float64(n), values...)
			}
		}
		const counter, gauge = prometheus.CounterValue, prometheus.GaugeValue
		s := eng.Stats()

		decisions := report(counter, "weir_decisions_total", "Events decided.", "type", "verdict")
		for eventType, byVerdict := range s.Decisions {
			for verdict, n := range byVerdict {
				decisions(n, string(eventType), string(verdict))
			}
		}
		report(counter, "weir_invalid_events_total", "Events blocked for being invalid.")(s.Invalid)
		report(gauge, "weir_holds", "Model calls in flight.")(s.Holds)
		report(counter, "weir_holds_expired_total", "Holds that became estimated spend.")(s.HoldsExpired)
		report(counter, "weir_unknown_model_calls_total", "Calls settled at the fallback price.")(s.UnknownModels)
		report(gauge, "weir_asks", "Asks that are pending, or approved and not yet used.")(s.Asks)
		report(counter, "weir_asks_refused_total", "Events blocked because too many asks were open.")(s.AsksRefused)
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("weir_spent_usd", "Cost of the calls finished since the start.", nil, nil), gauge, s.Spent.Dollars())
		cutShort := report(counter, "weir_cut_short_total", "Entries that a full table ended early.", "table")
		cutShort(s.HoldsCutShort, "holds")
		cutShort(s.CallsCutShort, "calls")
		cutShort(s.FoldsCutShort, "cooldowns")

		matches := report(counter, "weir_rule_matches_total", "Matches of a rule.", "rule")
		failures := report(counter, "weir_rule_errors_total", "Times that a rule could not be evaluated.", "rule")
		locks := report(counter, "weir_locks_total", "Locks placed.", "rule")
		locked := report(gauge, "weir_locked_keys", "Keys that are locked now.", "rule")
		keys := report(gauge, "weir_keys", "Counters in a rule's key tables.", "rule")
		expired := report(counter, "weir_keys_expired_total", "Counters dropped after they expired.", "rule")
		evicted := report(counter, "weir_keys_evicted_total", "Live counters dropped to make room.", "rule")
		overflowed := report(counter, "weir_keys_overflowed_total", "Events counted in a VM's overflow counter.", "rule")
		refused := report(counter, "weir_keys_refused_total", "Events that found a key table wholly full.", "rule")
		for _, rule := range s.Rules {
			matches(rule.Matches, rule.ID)
			failures(rule.Errors, rule.ID)
			locks(rule.Locks, rule.ID)
			locked(rule.Locked, rule.ID)
			keys(rule.Keys.Keys, rule.ID)
			expired(rule.Keys.Expired, rule.ID)
			evicted(rule.Keys.Evicted, rule.ID)
			overflowed(rule.Keys.Overflowed, rule.ID)
			refused(rule.Keys.Refused, rule.ID)
		}
	})
}

// Metrics reports the figures of the console, and of the API that serves it.
func (c *Console) Metrics(counter, gauge func(name, help string, value int64)) {
	counter("weir_api_overloaded_total", "Requests to decide that were refused because too many were waiting.", c.overloaded.Load())
	gauge("weir_console_sessions", "Browsers that are signed in.", int64(c.Sessions()))
	c.activity.Metrics(counter, gauge)
}

// overloaded notes a request that found no room.
func (cfg Config) overloaded() {
	if cfg.Console != nil {
		cfg.Console.overloaded.Add(1)
	}
	if cfg.OnOverload != nil {
		cfg.OnOverload()
	}
}

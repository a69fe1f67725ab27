package rules

import (
	"math/big"
	"slices"
	"strings"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/events"
	"github.com/weir/weir/rules/internal/expr"
	"github.com/weir/weir/rules/yamldoc"
)

var (
	measures  = []budgets.Measure{budgets.Count, budgets.Sum, budgets.Distinct, budgets.Tokens, budgets.Cost, budgets.Concurrent}
	limitKeys = []string{
		"count", "sum", "distinct", "tokens", "cost", "concurrent", "of", "weight",
		"window", "fixed", "burst", "calendar", "timezone", "name", "per", "when", "counts", "warn_at", "lower_output",
		"rate", "charge", "enforce", "reset", "saturate", "idle_refill", "report",
	}
)

func (c *compiler) limits(r *Rule, rule fields) []*Limit {
	items := rule["limit"].Items()
	if rule["limit"] != nil && len(items) == 0 {
		rule["limit"].Errorf("limit is empty; leave it out for a rule that matches every time")
	}
	marks := warnAt(rule["warn_at"])
	var limits []*Limit
	for _, n := range items {
		before := len(c.problems)
		l := c.limit(r, n, marks)
		if l == nil || len(c.problems) > before {
			continue
		}
		if slices.ContainsFunc(limits, l.sharesCounters) {
			if l.Spec.Name != "" {
				n.Errorf("the rule already has a limit named %s", l.Spec.Name)
			} else {
				n.Errorf("the rule already has a limit with this measure, key and window; give each a name")
			}
		}
		limits = append(limits, l)
	}
	return limits
}

// sharesCounters reports whether nothing would tell two limits' counters apart.
func (l *Limit) sharesCounters(other *Limit) bool {
	a, b := l.Spec, other.Spec
	return a.Name == b.Name && (a.Name != "" || a.Measure == b.Measure && a.Window == b.Window && slices.Equal(a.Per, b.Per))
}

func (c *compiler) limit(r *Rule, n *yamldoc.Node, marks []float64) *Limit {
	f, complete := n.Fields("a limit", limitKeys...)
	if !expandRate(f) {
		return nil
	}
	measure := measureOf(n, f, complete)
	if measure == "" {
		return nil
	}
	l := &Limit{
		Spec: budgets.Spec{
			Rule: r.ID, Name: name(f["name"]), Measure: measure, Per: []string{},
			MaxKeys: r.MaxKeys, MaxTotalKeys: r.MaxTotalKeys, EvictOldest: r.EvictOldest,
		},
		Per: r.Per, When: c.expr(f["when"], condition, r.Events), WarnAt: marks,
		Max: c.figure(f[string(measure)], measure, r.Events), Burst: c.figure(f["burst"], measure, r.Events),
	}
	if f["per"] != nil {
		l.Per = c.key(f["per"], r.Events)
	}
	for _, part := range l.Per {
		l.Spec.Per = append(l.Spec.Per, part.String())
	}
	if f["warn_at"] != nil {
		l.WarnAt = warnAt(f["warn_at"])
	}
	counts, _ := yamldoc.Enum(f["counts"], "counts", "admitted", "attempts")
	if l.Attempts = counts == "attempts"; l.Attempts && measure.Held() {
		f["counts"].Errorf("%s cannot count attempts: a refused call uses nothing", measure)
	}
	l.Spec.Window = window(f, measure)
	c.readAmount(l, f, r.Events)
	c.readRoles(l, f, r.Events)
	l.LowerOutput = lowerOutput(f["lower_output"], measure)
	l.checkBurst(f["burst"])
	checkEvents(f[string(measure)], measure, r.Events)
	if complete {
		requireParts(n, f, measure)
	}
	return l
}

// expandRate rewrites rate: 10/15m, or 10:900000 in milliseconds, as a count and
// a window, so that one environment variable can set both.
func expandRate(f fields) bool {
	text, ok := f["rate"].Text()
	if !ok {
		return f["rate"] == nil
	}
	count, window, found := strings.Cut(text, "/")
	if !found {
		count, window, found = strings.Cut(text, ":")
		window = strings.TrimSpace(window) + "ms"
	} else if window = strings.TrimSpace(window); !strings.ContainsAny(window, "0123456789") {
		window = "1" + window
	}
	if !found || f["count"] != nil || f["window"] != nil {
		f["rate"].Errorf("rate stands in place of count and window; write it as 10/15m, or as 10:900000 with the window in milliseconds")
		return false
	}
	f["count"], f["window"] = f["rate"].WithText(count), f["rate"].WithText(window)
	return true
}

// readRoles reads the keys that have events do different things to one counter.
func (c *compiler) readRoles(l *Limit, f fields, types []events.Type) {
	if l.Report = f["report"].Bool(); l.Spec.Measure.Held() {
		refuse(f, string(l.Spec.Measure)+" follows each call's hold", "charge", "enforce", "reset", "saturate", "idle_refill")
		return
	}
	l.Charge, l.Enforce, l.Reset = c.expr(f["charge"], condition, types), c.expr(f["enforce"], condition, types), c.expr(f["reset"], condition, types)
	if l.IdleRefill = f["idle_refill"].Bool(); l.IdleRefill && f["burst"] == nil {
		f["idle_refill"].Errorf("idle_refill is for a bucket, so the limit needs a burst")
	}
	if l.Saturate = f["saturate"].Bool(); l.Spec.Measure == budgets.Distinct {
		refuse(f, "a distinct value counts whole or not at all", "saturate")
	}
}

func measureOf(n *yamldoc.Node, f fields, complete bool) budgets.Measure {
	var found budgets.Measure
	for _, measure := range measures {
		if value := f[string(measure)]; value != nil && found != "" {
			value.Errorf("a limit has one measure; make %s and %s two items of a list", found, measure)
			return ""
		} else if value != nil {
			found = measure
		}
	}
	if found == "" && complete {
		n.Errorf("the limit needs a measure: count, sum, distinct, tokens, cost or concurrent")
	}
	return found
}

func requireParts(n *yamldoc.Node, f fields, measure budgets.Measure) {
	if f["of"] == nil && (measure == budgets.Sum || measure == budgets.Distinct) {
		n.Errorf("%s needs of: the expression whose values it counts", measure)
	}
	if f["window"] == nil && f["calendar"] == nil && measure != budgets.Concurrent {
		n.Errorf("the limit needs a window, such as window: 1m, window: lifetime or calendar: day")
	}
}

// readAmount reads what an event adds to the limit.
func (c *compiler) readAmount(l *Limit, f fields, types []events.Type) {
	switch l.Spec.Measure {
	case budgets.Distinct:
		l.Of, l.Weight = c.expr(f["of"], anyValue, types), c.expr(f["weight"], quantity, types)
		if l.Of != nil && fixedBy(l.Per, l.Of) {
			f["of"].Errorf("%s has only one value for each key, so this limit counts nothing; take it out of per, or count something else", l.Of)
		}
		return
	case budgets.Sum, budgets.Tokens:
		l.Of = c.expr(f["of"], quantity, types)
	case budgets.Count, budgets.Cost, budgets.Concurrent:
		f["of"].Errorf("%s takes no of; sum, distinct and tokens do", l.Spec.Measure)
	}
	f["weight"].Errorf("only distinct takes a weight; to weigh events, use sum with of")
}

// fixedBy reports whether a key leaves x only one value. The corp is part of
// every key.
func fixedBy(key []*Expr, x *Expr) bool {
	return slices.Contains(meanings(key...), x.program.Meaning()) ||
		!slices.ContainsFunc(x.program.Reads(), func(read expr.Read) bool {
			return read.Field != "corp" && !slices.ContainsFunc(key, func(part *Expr) bool { return part.program.Field() == read.Field })
		})
}

func (l *Limit) checkBurst(n *yamldoc.Node) {
	switch {
	case l.Burst == nil:
	case l.Spec.Measure == budgets.Distinct:
		n.Errorf("distinct takes no burst: each value is remembered for a whole window")
	case l.Burst.formula == nil && l.Burst.units == 0:
		n.Errorf("a burst of 0 admits nothing; it is how much may come at once, so make it at least 1")
	case l.Max != nil && l.Max.formula == nil && l.Max.units == 0:
		n.Errorf("a burst is never refilled at a rate of 0; use window: lifetime for a single allowance")
	}
}

// defaultLeastOutput leaves room for a useful reply after the least thinking
// budget that providers accept.
const defaultLeastOutput = 2048

// lowerOutput reads true, false or the least cap.
func lowerOutput(n *yamldoc.Node, measure budgets.Measure) int64 {
	text, ok := n.Text()
	switch {
	case !ok:
	case measure != budgets.Tokens && measure != budgets.Cost:
		n.Errorf("less output would not help a %s limit; lower_output is for tokens and cost", measure)
	case strings.ContainsAny(text, "0123456789"):
		least, _ := n.Whole(1, 1<<30)
		return least
	case n.Bool():
		return defaultLeastOutput
	}
	return 0
}

func checkEvents(n *yamldoc.Node, measure budgets.Measure, types []events.Type) {
	others := slices.DeleteFunc(slices.Clone(types), func(t events.Type) bool { return t.Body() == "model" })
	switch {
	case measure == budgets.Concurrent && len(types) > 0 && !slices.Contains(types, events.ModelRequest):
		n.Errorf("concurrent counts model calls in flight, so the rule needs event: model.request")
	case measure.Held() && len(others) > 0:
		n.Errorf("%s measures model calls, and %s events are not; use event: model.request", measure, join(others))
	}
}

func warnAt(n *yamldoc.Node) []float64 {
	var marks []float64
	for _, item := range n.Items() {
		number, ok := item.Number("%")
		if !ok {
			continue
		}
		text, _ := item.Text()
		switch mark, _ := number.Float64(); {
		case mark <= 0 || number.Cmp(big.NewRat(100, 1)) > 0:
			item.Errorf("warn_at must be above 0%% and at most 100%%")
		case mark <= 1 && !strings.Contains(text, "%"):
			item.Errorf("%s is ambiguous; write %.6g%% or %[1]s%%", text, mark*100)
		default:
			marks = append(marks, mark)
		}
	}
	slices.Sort(marks)
	return slices.Compact(marks)
}

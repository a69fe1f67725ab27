// Package budgets owns the counters: what each key of each limit has used, what
// it holds for calls in flight, and whether it is locked.
//
// It promises that checking and charging all the limits of one event is a single
// atomic step (a [Txn]), that memory is bounded, and that nothing but time or an
// operator gives a key its allowance back: not a race, a reload, a restart or a
// flood of other keys. Time is always an argument, in Unix nanoseconds.
package budgets

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// Measure is what a limit counts.
type Measure string

// The measures.
const (
	Count      Measure = "count"
	Sum        Measure = "sum"
	Distinct   Measure = "distinct"
	Tokens     Measure = "tokens"
	Cost       Measure = "cost"
	Concurrent Measure = "concurrent"
	// Steps is how far a key has come along a sequence of events. Its window slides.
	Steps Measure = "steps"
)

// Scale is how many of a counter's integer units make one of the measure's own:
// money is kept in nano-dollars, and sums and weights in millionths.
func (m Measure) Scale() int64 {
	switch m {
	case Cost:
		return 1e9
	case Sum, Distinct:
		return 1e6
	default:
		return 1
	}
}

// Held reports whether a model.request places a hold against this measure in
// place of a charge.
func (m Measure) Held() bool { return m == Tokens || m == Cost || m == Concurrent }

// hasValues reports whether the marks of the measure's meter do.
func (m Measure) hasValues() bool { return m == Distinct || m == Steps }

// WindowKind is how a limit forgets.
type WindowKind string

// The kinds of window.
const (
	Sliding  WindowKind = "sliding"
	Fixed    WindowKind = "fixed"
	GCRA     WindowKind = "gcra"
	Calendar WindowKind = "calendar"
	// Lifetime never forgets. It is also the window of [Concurrent], which has
	// only holds.
	Lifetime WindowKind = "lifetime"
)

// Period is the length of a [Calendar] window.
type Period string

// The calendar periods. A week starts on Monday.
const (
	Hour  Period = "hour"
	Day   Period = "day"
	Week  Period = "week"
	Month Period = "month"
)

// The shortest and longest window or lock.
const (
	MinWindow = time.Millisecond
	MaxWindow = 10 * 366 * 24 * time.Hour
)

// Window is the span over which a limit counts.
type Window struct {
	Kind WindowKind `json:"kind"`
	// Nanos is the length of a sliding, fixed or GCRA window.
	Nanos  int64  `json:"nanos,omitzero"`
	Period Period `json:"period,omitempty"`
	// Zone is the IANA time zone of a calendar window; empty is UTC.
	Zone string `json:"zone,omitempty"`
}

// String is the window as decisions name it: 1m, 7d, month or lifetime.
func (w Window) String() string {
	switch w.Kind {
	case Calendar:
		return string(w.Period)
	case Lifetime:
		return string(Lifetime)
	default:
		return formatSpan(time.Duration(w.Nanos))
	}
}

func formatSpan(d time.Duration) string {
	for _, unit := range []struct {
		size time.Duration
		name string
	}{{24 * time.Hour, "d"}, {time.Hour, "h"}, {time.Minute, "m"}, {time.Second, "s"}, {time.Millisecond, "ms"}} {
		if d%unit.size == 0 {
			return fmt.Sprintf("%d%s", d/unit.size, unit.name)
		}
	}
	return d.String()
}

// DefaultMaxKeys is a VM's share of a key table when the rule names none.
const DefaultMaxKeys = 100_000

// Spec describes the key table of one limit. The limit's number is not part of
// it: that comes with each [Claim], because it may differ from event to event.
type Spec struct {
	// Rule, Name, Measure and Per identify the counters across reloads and
	// restarts. Name is empty when the rule gives none.
	Rule    string  `json:"rule"`
	Name    string  `json:"name,omitempty"`
	Measure Measure `json:"measure"`
	// Per is the text of the key's expressions, in order.
	Per    []string `json:"per"`
	Window Window   `json:"window"`
	// Rate, if not zero, is the Max that every claim on a GCRA window will bring.
	// The counters then drain at it from the reload on, not from their next claim.
	Rate int64 `json:"rate,omitzero"`
	// MaxKeys is one VM's share of the table. Zero means [DefaultMaxKeys]. A share
	// is never more than half of the table.
	MaxKeys int `json:"max_keys,omitzero"`
	// MaxTotalKeys bounds the table over all VMs. Zero means ten shares, and at
	// least 10,000.
	MaxTotalKeys int `json:"max_total_keys,omitzero"`
	// EvictOldest makes room for a new key by dropping a live one, which then
	// comes back with a full allowance.
	EvictOldest bool `json:"evict_oldest,omitzero"`
}

// EndsWithVM reports whether the counters go when their VM ends.
func (s Spec) EndsWithVM() bool {
	return (s.Window.Kind == Lifetime || s.Measure == Steps) && slices.Contains(s.Per, "vm")
}

// family is what two specs share when one may take over the other's counters.
func (s Spec) family() string {
	return strings.Join([]string{s.Rule, s.Name, string(s.Measure), layout.Replace(strings.Join(s.Per, "\x00"))}, "\x00")
}

// layout takes out the ways to write one expression differently.
var layout = strings.NewReplacer(" ", "", "\t", "", "\n", "", "\r", "", "'", `"`)

// ComparePer orders the expressions of a key, so that the order they are written
// in does not make it another key.
func ComparePer(a, b string) int {
	if a == "vm" || b == "vm" {
		return strings.Compare(strings.TrimPrefix(a, "vm"), strings.TrimPrefix(b, "vm"))
	}
	return strings.Compare(layout.Replace(a), layout.Replace(b))
}

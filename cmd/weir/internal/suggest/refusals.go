package suggest

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/weir/weir/cmd/weir/internal/listing"
	"github.com/weir/weir/events"
)

const (
	// maxSuspects bounds the table of suspects. To forget one would be to learn from it,
	// so a full table is an error.
	maxSuspects = 100_000
	// suspectsShown is how many the report names.
	suspectsShown = 20
	// runBudget is the rule of weir run --budget. To reach a budget that the user chose
	// for the run says nothing against the calls before it.
	runBudget = "weir-run-budget"
)

// suspect is what a refusal discredits, in one kind of traffic: a name, a domain or a VM.
type suspect struct {
	traffic      traffic
	name, domain string
	corp, vm     string
}

func (s suspect) String() string {
	switch {
	case s.vm != "":
		return fmt.Sprintf("every %s of the VM %s", s.traffic, mention(s.vm))
	case s.domain != "":
		return "the domain " + mention(s.domain)
	}
	return fmt.Sprintf("the %s %s", s.traffic, mention(s.name))
}

// charge is the first rule that refused a suspect, and how many events are left out for it.
type charge struct {
	rule   string
	events int64
}

type refusals struct {
	suspects map[suspect]*charge
	// mixed holds the domains with a refused host, which listing the domain would admit.
	mixed map[string]bool
	// alone counts the refused events that discredit nothing else.
	alone int64
}

func newRefusals() refusals {
	return refusals{suspects: map[suspect]*charge{}, mixed: map[string]bool{}}
}

// add takes a refused event.
func (r *refusals) add(e *events.SecurityEvent, d *events.Decision) error {
	for i := range d.Matches {
		m := &d.Matches[i]
		if m.Action == events.ActionDetect || m.Shadow || m.Figures != nil && m.WarnAt > 0 || d.InFlight || m.Rule == runBudget {
			continue
		}
		s := suspectOf(e, m)
		if r.suspects[s] != nil {
			continue
		}
		if len(r.suspects) == maxSuspects {
			return fmt.Errorf("the rules refuse more than %d different names and VMs in this recording, so it is no example of good work; weir replay shows which rules", maxSuspects)
		}
		r.suspects[s] = &charge{rule: m.Rule}
		if _, domain := nameOf(e); s.name != "" && domain != "" {
			r.mixed[domain] = true
		}
	}
	if !r.leaveOut(e) {
		r.alone++
	}
	return nil
}

// suspectOf goes by the key that was refused. A counter of the whole VM does not
// tell which names filled it, so it discredits them all.
func suspectOf(e *events.SecurityEvent, m *events.Match) suspect {
	kind := trafficOf(e)
	name, domain := nameOf(e)
	byName := !m.Locked && (m.Figures == nil || m.Max == 0)
	for per, value := range m.Key {
		if strings.HasSuffix(per, ".domain") && value != "" {
			return suspect{traffic: kind, domain: domain}
		}
		byName = byName || kind == network && value == name || per == "mcp.tool" || per == "model.name"
	}
	if byName {
		return suspect{traffic: kind, name: name}
	}
	return suspect{traffic: kind, corp: e.Corp, vm: e.VM}
}

// leaveOut reports whether the event is a suspect's, and counts it if so.
func (r *refusals) leaveOut(e *events.SecurityEvent) bool {
	kind := trafficOf(e)
	name, domain := nameOf(e)
	c := cmp.Or(r.suspects[suspect{traffic: kind, name: name}], r.suspects[suspect{traffic: kind, corp: e.Corp, vm: e.VM}])
	if domain != "" {
		c = cmp.Or(r.suspects[suspect{traffic: kind, domain: domain}], c)
	}
	if c != nil {
		c.events++
	}
	return c != nil
}

// report has a line for each of the suspects with the most events.
func (r *refusals) report() (lines []string) {
	ranked := slices.SortedFunc(maps.Keys(r.suspects), func(a, b suspect) int {
		return cmp.Or(cmp.Compare(r.suspects[b].events, r.suspects[a].events),
			cmp.Compare(a.domain, b.domain), cmp.Compare(a.name, b.name), cmp.Compare(a.vm, b.vm), cmp.Compare(a.traffic, b.traffic))
	})
	var rest int64
	for i, s := range ranked {
		if c := r.suspects[s]; i < suspectsShown {
			lines = append(lines, fmt.Sprintf("Left out %s, which %s refused (%s).", s, c.rule, listing.Plural(c.events, "event")))
		} else {
			rest += c.events
		}
	}
	if more := len(ranked) - suspectsShown; more > 0 {
		lines = append(lines, fmt.Sprintf("Left out %d more that were refused (%s).", more, listing.Plural(rest, "event")))
	}
	if r.alone > 0 {
		lines = append(lines, fmt.Sprintf("Left out %s.", listing.Plural(r.alone, "other refused event")))
	}
	return lines
}

package suggest

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/weir/weir/cmd/weir/internal/listing"
	"github.com/weir/weir/engine"
	"github.com/weir/weir/engine/replay"
)

// file is a rule file being written. What a recording holds enters it only through
// quote and mention, and never enters an expression.
type file struct {
	bytes.Buffer
	Options
}

type rule struct {
	comment, id, description string
	// profile is nil for a rule on all profiles.
	profile                       *profile
	event, match, limit, response string
}

func (f *file) line(format string, args ...any) { fmt.Fprintf(f, format+"\n", args...) }

func (f *file) head(s replay.Summary, leftOut []string) {
	f.line("# Suggested by weir suggest from a recording of %s.", listing.Plural(s.Events, "event"))
	if s.From.IsZero() {
		f.line("# They have no times, so they count as one burst.")
	} else {
		f.line("# They span %s from %s. Longer work may need higher figures.", s.To.Sub(s.From).Round(time.Second), stamp(s.From))
	}
	if s.Gaps > 0 {
		f.line("# The recording lacks at least %s, so real use was higher.", listing.Plural(s.Dropped, "event"))
	}
	f.line("#\n# Read the lists before you use them: they allow whatever the agent did, good or bad.")
	f.line("# To keep the default rules too: weir run --pack default --rules THIS-FILE -- COMMAND")
	if len(leftOut) > 0 {
		f.line("#")
	}
	for _, line := range leftOut {
		f.line("# %s", line)
	}
	f.line("version: 1")
}

func (f *file) body(profiles []*profile, peaks map[string]engine.Peak) {
	f.profileLists(profiles)
	for _, p := range profiles {
		f.line("\n  # The profile %s.", mention(p.name))
		f.list(p.prefix+"-domains", "Registered domains, each with all its hosts.", p.domains)
		f.list(p.prefix+"-hosts", "Single hosts, where the domain is shared with strangers or was partly refused.", p.hosts)
		f.list(p.prefix+"-tools", "SERVER/TOOL", p.tools)
		f.list(p.prefix+"-models", "PROVIDER/MODEL", p.models)
	}
	f.line("\nrules:")
	f.rule(rule{
		comment: "Without this rule, a profile that was not recorded would have no limits.",
		id:      "suggested-profiles", description: "The profile was not in the recording",
		event: "[dns.query, http.request, mcp.request, model.request]", match: `!(profile in lists["suggested-profiles"])`,
	})
	for _, p := range profiles {
		f.allowLists(p)
		for _, l := range limits {
			if peak, used := peaks[p.prefix+"-"+l.name]; used {
				r := l.rule(p, peak.Current*f.Headroom)
				r.comment = fmt.Sprintf("%v times the peak of %s, by %s at %s.", f.Headroom, l.measure.describe(peak.Current), mention(peak.Key["vm"]), stamp(peak.Time))
				f.rule(r)
			}
		}
	}
}

// profileLists opens the lists with one of all profiles, and one for each whose name is not plain.
func (f *file) profileLists(profiles []*profile) {
	f.line("\nlists:\n  suggested-profiles:")
	for _, p := range profiles {
		f.line("    - %s", quote(p.name))
	}
	for _, p := range profiles {
		if !p.isPlain() {
			f.line("  %s: [%s]", p.prefix, quote(p.name))
		}
	}
}

func (f *file) list(name, comment string, l list) {
	if len(l.events) == 0 {
		f.line("  %s: []  # %s", name, comment)
		return
	}
	f.line("  %s:  # %s", name, comment)
	for _, item := range slices.Sorted(maps.Keys(l.events)) {
		f.line("    - %s  # %s", quote(item), listing.Plural(l.events[item], "event"))
	}
}

func (f *file) allowLists(p *profile) {
	unlisted := func(expr, list string) string { return fmt.Sprintf(`!(%s in lists["%s-%s"])`, expr, p.prefix, list) }
	// An approved name is then a known value, so a VM asks about it once.
	once := func(expr string) string {
		if f.Action != Ask {
			return ""
		}
		return fmt.Sprintf("{distinct: 0, of: '%s', window: lifetime}", expr)
	}
	// The domain of someone's site below a listed domain is that site, which under() would not tell apart.
	f.rule(rule{
		id: p.prefix + "-domains", description: "The recorded work did not reach this domain", profile: p, event: "[dns.query, http.request]",
		match: unlisted(domainExpr, "domains") + " && " + unlisted(hostExpr, "hosts"), limit: once(hostExpr), response: "{rcode: nxdomain}",
	})
	f.rule(rule{
		id: p.prefix + "-tools", description: "The recorded work did not call this tool", profile: p, event: "mcp.request",
		match: `mcp.tool != "" && ` + unlisted(toolExpr, "tools"), limit: once(toolExpr),
	})
	f.rule(rule{
		id: p.prefix + "-models", description: "The recorded work did not call this model", profile: p, event: "model.request",
		match: fmt.Sprintf("%s.exists(named, %s)", modelsExpr, unlisted("named", "models")), limit: once(modelsExpr),
	})
}

func (f *file) rule(r rule) {
	if !bytes.HasSuffix(f.Bytes(), []byte("rules:\n")) {
		f.line("")
	}
	if r.comment != "" {
		f.line("  # %s", r.comment)
	}
	f.line("  - id: %s\n    description: %s", r.id, r.description)
	if p := r.profile; p != nil && p.isPlain() {
		f.line("    profiles: [%s]", quote(p.name))
	} else if p != nil {
		r.match = strings.TrimSuffix(fmt.Sprintf(`profile in lists["%s"] && %s`, p.prefix, r.match), " && ")
	}
	f.line("    event: %s", r.event)
	if r.match != "" {
		f.line("    match: '%s'", r.match)
	}
	if r.limit != "" {
		f.line("    limit: %s", r.limit)
	}
	if r.response != "" {
		f.line("    response: %s", r.response)
	}
	switch f.Action {
	case Ask:
		f.line("    action: ask")
	case Shadow:
		f.line("    action: block\n    shadow: true")
	default:
		f.line("    action: block")
	}
}

func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }

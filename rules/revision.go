package rules

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strconv"
)

func (r *Rule) revision() string {
	text := fmt.Appendf(nil, "%q %q %q %q %q %q %q %s %s %t %d %d %d %d %t %v",
		r.ID, sorted(r.Events), sorted(r.Corps), sorted(r.Profiles), sorted(r.Tags), meanings(r.Match), meanings(r.Per...),
		r.Action, r.Severity, r.Shadow, r.Lock, r.Cooldown, r.MaxKeys, r.MaxTotalKeys, r.EvictOldest, r.response)
	for _, l := range r.Limits {
		window := l.Spec.Window
		text = fmt.Appendf(text, "\n%q %s %s %s %q %q %q %q %q %t %v %d %t %t",
			l.Spec.Name, l.Spec.Measure, window.Kind, window, window.Zone, meanings(l.Per...), meanings(l.When, l.Of, l.Weight, l.Charge, l.Enforce, l.Reset),
			l.Max.meaning(), l.Burst.meaning(), l.Attempts, l.WarnAt, l.LowerOutput, l.Saturate, l.Report)
		if l.IdleRefill {
			text = append(text, " idle"...)
		}
	}
	if a := r.After; a != nil {
		text = fmt.Appendf(text, "\nafter %d %d %t %q", len(a.Steps), a.Within, a.Ordered, meanings(a.By...))
		for _, s := range slices.Concat(a.Steps, a.Until) {
			text = fmt.Appendf(text, "\n%q %q %q", sorted(s.Events), meanings(s.Match), meanings(s.By...))
		}
	}
	return shortHash(text)
}

func revisionOfAll(rules []*Rule) string {
	revisions := make([]string, len(rules))
	for i, r := range rules {
		revisions[i] = r.Revision
	}
	return shortHash(fmt.Append(nil, sorted(revisions)))
}

func meanings(exprs ...*Expr) []string {
	texts := make([]string, len(exprs))
	for i, x := range exprs {
		if x != nil {
			texts[i] = x.program.Meaning()
		}
	}
	return texts
}

func (f *Figure) meaning() string {
	switch {
	case f == nil:
		return ""
	case f.formula != nil:
		return f.formula.program.Meaning()
	default:
		return strconv.FormatInt(f.units, 10)
	}
}

func sorted[T ~string](names []T) []T { return slices.Sorted(slices.Values(names)) }

func shortHash(text []byte) string {
	sum := sha256.Sum256(text)
	return hex.EncodeToString(sum[:6])
}

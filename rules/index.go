package rules

import (
	"math"
	"slices"
	"strings"

	"github.com/weir/weir/events"
	"github.com/weir/weir/rules/internal/expr"
)

// index finds the rules of one event type whose match can hold for an event,
// in time that does not grow with the rules that name something else.
//
// Each rule is filed under one thing that its match needs, such as a host. CEL
// still evaluates every rule that the index lets through.
type index struct {
	// always holds the rules that need nothing an index can see.
	always  []*Rule
	lookups []*lookup
}

// lookup maps the values of one field, under one relation, to rules.
type lookup struct {
	field    string
	relation expr.Relation
	read     func(*events.SecurityEvent) string
	byValue  map[string][]*group
	// lengths are those of the values, for prefixes and suffixes.
	lengths []int
	// byList lets the rules that name one list share its entries.
	byList map[string]*group
}

type group struct{ rules []*Rule }

// needs lists the things that a rule could be filed under.
func (r *Rule) needs() (needs []expr.Need) {
	for field, scope := range map[string][]string{"corp": r.Corps, "profile": r.Profiles} {
		if len(scope) > 0 {
			needs = append(needs, expr.Need{{Field: field, Values: scope}})
		}
	}
	// A rule with a lock and no limit refuses events that it does not match.
	if r.Match == nil || r.Lock > 0 && len(r.Limits) == 0 {
		return needs
	}
	return append(needs, r.Match.program.Needs()...)
}

func newIndex(rules []*Rule) *index {
	// A list counts as one value, which is enough to tell common from rare.
	values := func(t expr.Test) []string {
		if t.List != "" {
			return []string{t.List}
		}
		return t.Values
	}
	wanted := map[[2]string]int{}
	for _, r := range rules {
		for _, test := range slices.Concat(r.needs()...) {
			for _, value := range values(test) {
				wanted[[2]string{test.Field, value}]++
			}
		}
	}
	x := new(index)
	for _, r := range rules {
		// The best need is the one that the fewest other rules share.
		var best expr.Need
		fewest := math.MaxInt
		for _, need := range r.needs() {
			shared := 0
			for _, test := range need {
				for _, value := range values(test) {
					shared = max(shared, wanted[[2]string{test.Field, value}])
				}
			}
			if shared <= fewest {
				best, fewest = need, shared
			}
		}
		if best == nil {
			x.always = append(x.always, r)
		}
		for _, test := range best {
			x.lookupFor(test).file(r, test)
		}
	}
	return x
}

func (x *index) lookupFor(test expr.Test) *lookup {
	for _, l := range x.lookups {
		if l.field == test.Field && l.relation == test.Relation {
			return l
		}
	}
	l := &lookup{field: test.Field, relation: test.Relation, read: expr.TextField(test.Field), byValue: map[string][]*group{}, byList: map[string]*group{}}
	x.lookups = append(x.lookups, l)
	return l
}

func (l *lookup) file(r *Rule, test expr.Test) {
	if g := l.byList[test.List]; g != nil && test.List != "" {
		g.rules = append(g.rules, r)
		return
	}
	g := &group{[]*Rule{r}}
	l.byList[test.List] = g
	for _, value := range test.Values {
		l.byValue[value] = append(l.byValue[value], g)
		if l.relation >= expr.StartsWith && !slices.Contains(l.lengths, len(value)) {
			l.lengths = append(l.lengths, len(value))
		}
	}
}

func (l *lookup) find(e *events.SecurityEvent, found []*Rule) []*Rule {
	take := func(value string) {
		for _, g := range l.byValue[value] {
			found = append(found, g.rules...)
		}
	}
	switch text := l.read(e); l.relation {
	case expr.Equals:
		take(text)
	case expr.Under:
		for more := true; more; _, text, more = strings.Cut(text, ".") {
			take(text)
		}
	default:
		for _, n := range l.lengths {
			if n <= len(text) && l.relation == expr.StartsWith {
				take(text[:n])
			} else if n <= len(text) {
				take(text[len(text)-n:])
			}
		}
	}
	return found
}

// Candidates is [Set.For] without the rules whose match is sure to be false for e.
// It overwrites buf, and allocates nothing when that has room.
func (s *Set) Candidates(e *events.SecurityEvent, buf []*Rule) []*Rule {
	x := s.indexes[e.Type]
	if x == nil {
		return buf[:0]
	}
	found := buf[:0]
	found = append(found, x.always...)
	for _, l := range x.lookups {
		found = l.find(e, found)
	}
	if len(found) == len(x.always) {
		return found
	}
	slices.SortFunc(found, func(a, b *Rule) int { return a.Index - b.Index })
	return slices.DeleteFunc(slices.Compact(found), func(r *Rule) bool { return !r.inScope(e) })
}

package prices

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/weir/weir/events"
	"github.com/weir/weir/events/lazy"
)

// Answered is [Table.Cost] for a reply whose request named the model asked. A reply
// that names a model without a price is priced as the one asked for, if that is
// only another name for it. A router's fallback is not, and takes the fallback price.
func (t *Table) Answered(m *events.Model, asked string, at time.Time) (cost events.USD, known bool) {
	if cost, known = t.Cost(m, at); known || !t.standsFor(m.Provider, asked, m.Name, at) {
		return cost, known
	}
	renamed := *m
	renamed.Name = asked
	return t.Cost(&renamed, at)
}

func (t *Table) standsFor(provider, asked, answered string, at time.Time) bool {
	f := t.lookUp(provider, asked)
	asked, answered = plainName(asked), plainName(answered)
	switch {
	case f.entry == nil:
		return false
	case slices.Equal(modelWords(cmp.Or(f.pricedAs, asked)), modelWords(answered)):
		return true
	case f.entry.isFree(at):
		return false
	case f.entry.own || f.pricedAs != "":
		return true
	}
	// A maker moves an alias, such as deepseek-chat, on to its next model.
	maker := t.findProvider(plainProvider(provider))
	return maker != nil && maker.serves.holds(asked) && maker.serves.holds(answered)
}

// stamp is what tells one snapshot of a model from another: a date or a serial
// number, with any revision after it.
var stamp = lazy.Regexp(`[-@:](?:20\d\d-\d\d-\d\d|\d\d-20\d\d|\d{3,8}|latest)(?:-v\d+(?::\d+)?)?\b`)

// modelWords is the same for the snapshots of one model. The words are sorted,
// since claude-sonnet-4.6 is also written claude-4.6-sonnet.
func modelWords(name string) []string {
	return slices.Sorted(strings.SplitSeq(stamp.ReplaceAllString(name, ""), "-"))
}

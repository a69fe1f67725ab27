package engine

import (
	"cmp"
	"hash/maphash"
	"sync"

	"github.com/weir/weir/budgets/prices"
	"github.com/weir/weir/events"
)

// Guests choose the names of models, so only this many are reported, and one VM
// cannot use up the others' share.
const maxUnpriced, maxUnpricedPerVM = 1024, 32

// unpricedModels reports each model that takes the fallback price, once.
type unpricedModels struct {
	report func(provider, name string)

	mu    sync.Mutex
	seen  map[uint64]bool
	perVM map[vmID]int
}

// noteUnpriced looks for the models without a price among all that a call names.
func (r *run) noteUnpriced(table *prices.Table, m *events.Model) {
	u := &r.unpriced
	if u.report == nil || r.dry {
		return
	}
	note := func(provider, name string) {
		_, known := table.Cost(&events.Model{Provider: provider, Name: name}, r.ev.Time)
		if !known && u.isNew(vmID{r.ev.Corp, r.ev.VM}, maphash.Comparable(r.spread, [2]string{provider, name})) {
			u.report(provider, events.Redact("name", name))
		}
	}
	note(m.Provider, m.Name)
	for _, name := range m.Fallbacks {
		note(m.Provider, name)
	}
	for i := range m.Parts {
		note(cmp.Or(m.Parts[i].Provider, m.Provider), cmp.Or(m.Parts[i].Name, m.Name))
	}
}

func (u *unpricedModels) isNew(from vmID, model uint64) bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.seen[model] || len(u.seen) >= maxUnpriced || u.perVM[from] >= maxUnpricedPerVM {
		return false
	}
	if u.seen == nil {
		u.seen, u.perVM = map[uint64]bool{}, map[vmID]int{}
	}
	u.seen[model] = true
	u.perVM[from]++
	return true
}

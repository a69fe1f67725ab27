package api

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"net/http"
	"slices"
	"time"

	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

const (
	defaultSpendDays, maxSpendDays = 28, 366
	// chartedModels have a part of each day's bar to themselves.
	chartedModels = 5
)

// spendSum is the sum of some calls. It has the names that they were grouped by.
type spendSum struct {
	Day   string `json:"day,omitempty"`
	Model string `json:"model,omitempty"`
	Corp  string `json:"corp,omitempty"`
	VM    string `json:"vm,omitempty"`
	// Others marks the sum of the groups that are not listed.
	Others       bool       `json:"others,omitzero"`
	Calls        int64      `json:"calls"`
	InputTokens  int64      `json:"input_tokens"`
	OutputTokens int64      `json:"output_tokens"`
	Cost         events.USD `json:"cost_usd"`
	Estimated    events.USD `json:"estimated_usd"`
	Held         events.USD `json:"held_usd"`
	// ByModel is a day's cost for each of the page's first models.
	ByModel []events.USD `json:"by_model,omitempty"`
}

func (s *spendSum) add(part *ledger.Spend) {
	raise(&s.Calls, part.Calls)
	raise(&s.InputTokens, part.InputTokens)
	raise(&s.OutputTokens, part.OutputTokens)
	raise(&s.Cost, part.Cost)
	raise(&s.Estimated, part.Estimated)
	raise(&s.Held, part.Held)
}

// raise adds without wrapping around.
func raise[N ~int64](sum *N, n N) { *sum += min(n, math.MaxInt64-*sum) }

// spendPage is the same calls summed in three ways.
type spendPage struct {
	Time  time.Time `json:"time"`
	Total spendSum  `json:"total"`
	// Days are oldest first, with none missing. Models and VMs are dearest first.
	Days   []spendSum `json:"days"`
	Models []spendSum `json:"models"`
	VMs    []spendSum `json:"vms"`
}

func (c *Console) spend(w http.ResponseWriter, r *http.Request) {
	days, err := countParameter(r, "days", defaultSpendDays)
	if err != nil || days < 1 || days > maxSpendDays {
		fail(w, http.StatusBadRequest, fmt.Errorf("days must be from 1 to %d; weir ledger spend goes further back", maxSpendDays))
		return
	}
	query, of := r.URL.Query(), scopeOf(r)
	zone, err := time.LoadLocation(query.Get("zone"))
	if err != nil {
		fail(w, http.StatusBadRequest, fmt.Errorf("zone %.64q is not a time zone, such as Europe/Paris", query.Get("zone")))
		return
	}
	now := c.clock()
	year, month, today := now.In(zone).Date()
	// Where a day has no midnight, Date may give the day before; so an hour more is read, and left out.
	since := time.Date(year, month, today-days, 23, 0, 0, 0, zone)
	rows, err := c.readSpend(r.Context(), ledger.CallFilter{Corp: of.corp, Profile: of.profile, VM: of.vm, Name: query.Get("model"), Since: since}, zone)
	if err != nil {
		fail(w, http.StatusServiceUnavailable, err)
		return
	}
	page := spendPage{Time: now.UTC(), Days: make([]spendSum, days)}
	for i := range page.Days {
		page.Days[i].Day = time.Date(year, month, today-days+1+i, 0, 0, 0, 0, time.UTC).Format(time.DateOnly)
	}
	page.sum(rows)
	respond(w, http.StatusOK, page)
}

// readSpend lets one query run at a time, so that consoles cannot take every core.
func (c *Console) readSpend(ctx context.Context, filter ledger.CallFilter, zone *time.Location) ([]ledger.Spend, error) {
	select {
	case c.summing <- struct{}{}:
		defer func() { <-c.summing }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	reader, err := ledger.OpenReader(c.dataDir)
	if err != nil {
		return nil, err
	}
	defer reader.Close()
	return reader.Spend(ctx, filter, []string{"day", "model", "corp", "vm"}, zone)
}

// sum fills the page in from the rows that fall on its days.
func (p *spendPage) sum(rows []ledger.Spend) {
	days := map[string]*spendSum{}
	for i := range p.Days {
		days[p.Days[i].Day] = &p.Days[i]
	}
	rows = slices.DeleteFunc(rows, func(row ledger.Spend) bool { return days[row.Group["day"]] == nil })
	p.Models = dearest(rows, func(group map[string]string) spendKey { return spendKey{model: group["model"]} })
	p.VMs = dearest(rows, func(group map[string]string) spendKey { return spendKey{corp: group["corp"], vm: group["vm"]} })
	charted := p.Models[:min(len(p.Models), chartedModels)]
	for _, day := range days {
		day.ByModel = make([]events.USD, len(charted))
	}
	for i := range rows {
		row, day := &rows[i], days[rows[i].Group["day"]]
		p.Total.add(row)
		day.add(row)
		if m := slices.IndexFunc(charted, func(s spendSum) bool { return s.Model == row.Group["model"] }); m >= 0 {
			raise(&day.ByModel[m], row.Cost)
		}
	}
}

type spendKey struct{ model, corp, vm string }

// dearest lists the groups that cost most, and then the others as one.
func dearest(rows []ledger.Spend, keyOf func(map[string]string) spendKey) []spendSum {
	sums := map[spendKey]*spendSum{}
	for i := range rows {
		key := keyOf(rows[i].Group)
		if sums[key] == nil {
			sums[key] = &spendSum{Model: key.model, Corp: key.corp, VM: key.vm}
		}
		sums[key].add(&rows[i])
	}
	list := make([]spendSum, 0, len(sums))
	for _, s := range sums {
		list = append(list, *s)
	}
	slices.SortFunc(list, func(a, b spendSum) int {
		return cmp.Or(cmp.Compare(b.Cost, a.Cost), cmp.Compare(a.Model, b.Model), cmp.Compare(a.VM, b.VM), cmp.Compare(a.Corp, b.Corp))
	})
	if len(list) <= defaultListed {
		return list
	}
	others := spendSum{Others: true}
	for _, s := range list[defaultListed:] {
		others.add(&ledger.Spend{Calls: s.Calls, InputTokens: s.InputTokens, OutputTokens: s.OutputTokens, Cost: s.Cost, Estimated: s.Estimated, Held: s.Held})
	}
	return append(list[:defaultListed], others)
}

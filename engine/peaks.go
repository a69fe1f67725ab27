package engine

import (
	"time"

	"github.com/weir/weir/budgets"
)

// Peak is the highest use that any key of a limit has reached, holds included. A
// limit that refuses caps it; set the figure high, or detect, to see the demand.
type Peak struct {
	Counter
	Time time.Time `json:"time,omitzero"`
}

type peak struct {
	use, capacity, at int64
	guest             budgets.Guest
	values            []string
}

func (r *run) notePeak(l *limit, claim *budgets.Claim) {
	if !r.peaks || l == nil {
		return
	}
	for use := claim.Use(); ; {
		old := l.peak.Load()
		if old != nil && use <= old.use || l.peak.CompareAndSwap(old, &peak{use, claim.Capacity, r.now, r.guest(), claim.Values()}) {
			return
		}
	}
}

// Peaks returns one for each limit that has been charged since the rules were
// set, in their order. It needs [Config.Peaks].
func (e *Engine) Peaks() (peaks []Peak) {
	for _, rule := range e.policy.Load().rules {
		for _, l := range rule.limits {
			if p := l.peak.Load(); p != nil {
				c := l.describeKey(p.guest, p.values, false)
				c.Current, c.Max = l.show(p.use), l.show(p.capacity)
				peaks = append(peaks, Peak{c, time.Unix(0, p.at).UTC()})
			}
		}
	}
	return peaks
}

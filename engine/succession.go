package engine

import (
	"errors"
	"strings"

	"github.com/weir/weir/engine/internal/calls"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

// succeed takes an [events.Succession]. The calls that the sender's predecessors left
// open will not finish, so their holds become estimated spend now. No rule sees it.
func (e *Engine) succeed(ev *events.SecurityEvent) Pending {
	own := ev.Labels[events.SuccessionLabel]
	place, process, _ := strings.Cut(own, ".")
	if place == "" || process == "" {
		return e.invalid(errors.New("the label " + events.SuccessionLabel + ` must have the form "PLACE.PROCESS."`))
	}
	place += "."
	p := Pending{decision: events.Decision{Event: ev.ID, Verdict: events.Allow}}
	ended := 0
	for shard := range e.calls.Shards() {
		var orphans []*calls.Call
		for c := range shard.All {
			if c.State() == calls.Open && c.Row.Corp == ev.Corp && strings.HasPrefix(c.Row.Call, place) && !strings.HasPrefix(c.Row.Call, own) {
				orphans = append(orphans, c)
			}
		}
		for _, c := range orphans {
			e.expire(shard, c, ev.Time.UnixNano())
		}
		ended += len(orphans)
	}
	if ended > 0 {
		p.commit = e.append(ledger.Entry{})
	}
	return p
}

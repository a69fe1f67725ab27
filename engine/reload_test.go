package engine_test

import (
	"testing"
	"time"

	"github.com/weir/weir/events"
)

func TestLateUsageTakesBackOnlyWhatAReloadCarriedOver(t *testing.T) {
	rule := func(limit string) string {
		return "id: usd, event: model.request, action: block, limit: {" + limit + "}"
	}
	for _, c := range []struct {
		before, after string
		wait          time.Duration
		spent         float64
	}{
		{"cost: 1, window: 15m", "cost: 1, window: 30d", time.Hour, 0.3},
		{"cost: 1, window: 15m", "cost: 1, calendar: month", time.Hour, 0.3},
		{"cost: 1, window: 15m, fixed: true", "cost: 1, calendar: month", time.Hour, 0.3},
		{"cost: 1, calendar: hour", "cost: 1, calendar: month", time.Hour, 0.3},
		{"cost: 1, window: 15m, burst: 1", "cost: 1, calendar: month", time.Hour, 0.3},
		{"cost: 1, window: 15m, burst: 1", "cost: 0.01, window: 15m, burst: 1", time.Hour, 0.3},
		// These still have the estimate, which must be corrected.
		{"cost: 1, window: 2h", "cost: 1, window: 30d", time.Hour, 0.4},
		{"cost: 1, window: 2h, fixed: true", "cost: 1, calendar: month", time.Hour, 0.4},
		{"cost: 1, calendar: hour", "cost: 1, calendar: month", 30 * time.Minute, 0.4},
	} {
		for _, crash := range []bool{false, true} {
			f := onDisk(t, rule(c.before))
			f.expect(request("late", 60), events.Allow)
			f.wait(c.wait)
			f.expect(usage("other", 30), events.Allow)
			f.must(f.SetRules(compile(t, rule(c.after))))
			if f.calls(); crash {
				f.crash()
			}
			f.expect(usage("late", 10), events.Allow)
			equal(t, "from {"+c.before+"} to {"+c.after+"} the spend", f.counter("usd").Spent, c.spent)
		}
	}
}

func TestALoweredRateSurvivesACrash(t *testing.T) {
	bucket := func(count string) string {
		return "id: r, event: http.request, action: block, limit: {window: 1m, burst: 10, count: " + count + "}"
	}
	f := onDisk(t, bucket("1000"))
	f.admitted(10, same)
	f.must(f.Checkpoint())
	f.must(f.SetRules(compile(t, bucket("1"))))
	f.calls()
	f.crash()
	f.wait(2 * time.Minute)
	equal(t, "admitted", f.admitted(20, same), 2)
}

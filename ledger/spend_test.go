package ledger

import (
	"database/sql"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
	_ "time/tzdata"

	"github.com/weir/weir/events"
)

// spendOf sums decoded calls one by one.
func spendOf(calls []Call, by []string, zone *time.Location) []Spend {
	sums := map[string]*Spend{}
	for _, c := range calls {
		at := c.Time.In(zone)
		all := map[string]string{
			"corp": c.Corp, "profile": c.Profile, "vm": c.VM, "user": c.User, "credential": c.Credential, "provider": c.Provider, "model": c.Name,
			"billing": map[bool]string{true: "subscription", false: "tokens"}[c.Subscription],
			"hour":    at.Format("2006-01-02T15:00Z07:00"), "day": at.Format(time.DateOnly), "month": at.Format("2006-01"),
		}
		group, values := map[string]string{}, []string{}
		for _, name := range by {
			group[name], values = all[name], append(values, all[name])
		}
		key := strings.Join(values, "\x00")
		if sums[key] == nil {
			sums[key] = &Spend{Group: group}
		}
		part := Spend{Calls: 1, InputTokens: c.InputTokens, OutputTokens: c.OutputTokens, CacheReadTokens: c.CacheReadTokens, CacheWriteTokens: c.CacheWriteTokens, Cost: c.Cost}
		if c.Status == Held {
			part = Spend{Held: c.Cost}
		} else if c.Estimated || c.UnknownModel {
			part.Estimated = c.Cost
		}
		sums[key].add(&part)
	}
	rows := []Spend{}
	for _, key := range slices.Sorted(maps.Keys(sums)) {
		rows = append(rows, *sums[key])
	}
	return rows
}

func TestSpendEqualsTheSumOfTheRecords(t *testing.T) {
	t.Parallel()
	random, dir, e := rand.New(rand.NewPCG(1, 2)), t.TempDir(), Entry{}
	names := []string{"", "a", "b\xff", "b\xfe", `"subscription":true,"unknown_model":true`}
	// Around changes of the clocks, the ends of months, and the start of Unix time.
	days := []string{"2026-03-08", "2026-11-01", "2026-04-05", "2026-10-04", "2040-12-31", "1970-01-01"}
	for n := range 1000 {
		c := call(fmt.Sprint(n), []CallStatus{Held, Expired, Settled}[random.IntN(3)], events.USD(random.Int64N(1e15)))
		day, err := time.Parse(time.DateOnly, days[random.IntN(len(days))])
		must(t, err)
		c.Time = day.Add(time.Duration(random.IntN(192)-96)*15*time.Minute - time.Duration(random.IntN(2)))
		c.VM, c.User, c.Credential, c.Name = names[random.IntN(5)], names[random.IntN(5)], names[random.IntN(5)], names[random.IntN(5)]
		c.Estimated, c.UnknownModel, c.Subscription = random.IntN(3) == 0, random.IntN(3) == 0, random.IntN(3) == 0
		if n < 20 {
			c.InputTokens = math.MaxInt64 / 3
		}
		e.Calls = append(e.Calls, c)
	}
	record(t, dir, e)
	r := reader(t, dir)
	for _, name := range []string{"UTC", "America/New_York", "Asia/Kathmandu", "Australia/Lord_Howe", "Africa/Monrovia"} {
		zone, err := time.LoadLocation(name)
		must(t, err)
		for _, f := range []CallFilter{{}, {VM: "a", Since: epoch}, {Limit: 50}, {VM: "none"}} {
			cursor, err := r.Calls(t.Context(), f)
			must(t, err)
			calls := collect(t, cursor)
			for _, by := range [][]string{nil, {"hour"}, {"day", "vm"}, {"billing", "month"}, SpendGroups()} {
				got, err := r.Spend(t.Context(), f, by, zone)
				if want := spendOf(calls, by, zone); err != nil || !reflect.DeepEqual(got, want) {
					t.Fatalf("%+v by %q in %s: got %v and\n%.900s\nwant\n%.900s", f, by, name, err, fmt.Sprint(got), fmt.Sprint(want))
				}
			}
		}
	}
}

// BenchmarkSpend compares Spend on a million calls with a plain sum of their columns.
func BenchmarkSpend(b *testing.B) {
	dir := b.TempDir()
	record(b, dir, Entry{Calls: []Call{call("first", Settled, 1)}})
	tamper(b, dir, `PRAGMA cache_size = -200000; WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 999999)
		INSERT INTO calls SELECT NULL, time + i * 2500000000, corp, 'vm-' || (i % 100), i, profile, provider, 'model-' || (i % 3), status,
			input_tokens, output_tokens, cache_read_tokens, cache_write_tokens, i, estimated, record FROM n, calls WHERE seq = 1`)
	r := reader(b, dir)
	for by, plain := range map[string]string{"": "", "vm": " GROUP BY vm", "vm,model,day": " GROUP BY vm, name, time / 86400000000000"} {
		b.Run("by="+by, func(b *testing.B) {
			var ours, theirs time.Duration
			for b.Loop() {
				start := time.Now()
				_, err := r.Spend(b.Context(), CallFilter{}, strings.FieldsFunc(by, func(r rune) bool { return r == ',' }), time.UTC)
				must(b, err)
				ours, start = ours+time.Since(start), time.Now()
				must(b, eachRow(b.Context(), r.db, func(*sql.Rows) error { return nil },
					"SELECT count(*), sum(input_tokens), sum(output_tokens), sum(cache_read_tokens), sum(cache_write_tokens), sum(cost) FROM calls NOT INDEXED"+plain))
				theirs += time.Since(start)
			}
			b.ReportMetric(ours.Seconds()/float64(b.N), "s/spend")
			b.ReportMetric(float64(ours)/float64(theirs), "times-plain")
		})
	}
}

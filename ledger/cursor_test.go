package ledger

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/weir/weir/events"
)

var verdicts = []events.Verdict{events.Allow, events.Ask, events.Block}

func seqs(rows []events.Detection) (out []int64) {
	for _, d := range rows {
		out = append(out, d.Seq)
	}
	return out
}

func TestFiltersMatchBruteForce(t *testing.T) {
	t.Parallel()
	const rows = 2*pageRows + 100
	dir, e, random := t.TempDir(), detections(1, rows), rand.New(rand.NewPCG(1, 2))
	names := []string{"a", "a", "a", "b"}
	for i := range e.Detections {
		d := &e.Detections[i]
		d.Corp, d.Profile, d.VM, d.Rule = names[random.IntN(4)], names[random.IntN(4)], names[random.IntN(4)], names[random.IntN(4)]
		d.Verdict, d.Severity = verdicts[random.IntN(3)], events.Severities()[random.IntN(5)]
		d.Time = d.Time.Add(-time.Duration(random.IntN(60)) * time.Second)
	}
	record(t, dir, e)
	r := reader(t, dir)

	name := rapid.SampledFrom([]string{"", "", "", "", "", "a", "a", "b", "' OR 1 --"})
	moment := rapid.OneOf(rapid.Just(time.Time{}), rapid.Map(rapid.IntRange(0, rows), func(n int) time.Time { return detection(n).Time }))
	rapid.Check(t, func(rt *rapid.T) {
		f := DetectionFilter{
			Corp: name.Draw(rt, "corp"), Profile: name.Draw(rt, "profile"), VM: name.Draw(rt, "vm"), Rule: name.Draw(rt, "rule"),
			Verdict:    rapid.SampledFrom(append([]events.Verdict{"", ""}, verdicts...)).Draw(rt, "verdict"),
			Severities: rapid.SliceOfN(rapid.SampledFrom(events.Severities()), 0, 5).Draw(rt, "severities"),
			Since:      moment.Draw(rt, "since"), Until: moment.Draw(rt, "until"),
			AfterSeq: rapid.Int64Range(0, rows+1).Draw(rt, "after"),
			Limit:    rapid.SampledFrom([]int{0, 1, 10, pageRows, rows}).Draw(rt, "limit"),
		}
		is := func(want, got string) bool { return want == "" || want == got }
		var want []int64
		for i, d := range e.Detections {
			if is(f.Corp, d.Corp) && is(f.Profile, d.Profile) && is(f.VM, d.VM) && is(f.Rule, d.Rule) && is(string(f.Verdict), string(d.Verdict)) &&
				(len(f.Severities) == 0 || slices.Contains(f.Severities, d.Severity)) &&
				!d.Time.Before(f.Since) && (f.Until.IsZero() || d.Time.Before(f.Until)) && int64(i) >= f.AfterSeq {
				want = append(want, int64(i+1))
			}
		}
		truncated := f.Limit > 0 && len(want) > f.Limit
		if truncated {
			want = want[len(want)-f.Limit:]
		}
		cursor, err := r.Detections(t.Context(), f)
		must(t, err)
		if got := seqs(collect(t, cursor)); !slices.Equal(got, want) || cursor.Truncated() != truncated {
			rt.Fatalf("got %v (truncated: %v), want %v", got, cursor.Truncated(), want)
		}
	})
}

func TestCallFilters(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	other := Call{Time: epoch.Add(time.Hour), Corp: "c", Profile: "p", VM: "v", Call: "other", Provider: "groq", Name: "llama", Status: Expired}
	record(t, dir, Entry{Calls: []Call{call("a", Held, 1), other}})
	r := reader(t, dir)
	for _, f := range []CallFilter{
		{Corp: "c"}, {Profile: "p"}, {VM: "v"}, {Provider: "groq"}, {Name: "llama"}, {Status: Expired},
		{Since: other.Time}, {Limit: 1}, {VM: "v", Name: "llama", Status: Expired, Until: other.Time.Add(1)},
	} {
		cursor, err := r.Calls(t.Context(), f)
		must(t, err)
		if got := collect(t, cursor); !slices.Equal(got, []Call{other}) {
			t.Errorf("%+v: got %+v", f, got)
		}
	}
}

func TestTheRarestValuePicksTheIndex(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	record(t, dir, detections(1, 20))
	r := reader(t, dir)
	for column, f := range map[string]DetectionFilter{
		"corp":     {Corp: "acme"},
		"vm":       {Corp: "acme", VM: "vm-3", Since: epoch},
		"rule":     {VM: "vm-3", Rule: "none"},
		"profile":  {Profile: "none", Verdict: events.Block},
		"verdict":  {Corp: "acme", Verdict: events.Ask},
		"severity": {VM: "vm-3", Severities: []events.Severity{events.Critical}},
	} {
		cursor, err := r.Detections(t.Context(), f)
		must(t, err)
		text, args := cursor.query.sql("record", 0, 20)
		var plan string
		must(t, r.db.QueryRow("EXPLAIN QUERY PLAN "+text+" ORDER BY seq", args...).Scan(new(int), new(int), new(int), &plan))
		if want := fmt.Sprintf("USING INDEX detections_%s (%[1]s=? AND rowid>? AND rowid<?)", column); !strings.Contains(plan, want) {
			t.Errorf("%+v: got the plan %q, want %q", f, plan, want)
		}
	}
}

func TestWaitMissesAndRepeatsNothing(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	l := open(t, dir, Options{})
	must(t, l.Append(detections(1, 5)).Wait())
	cursor, err := reader(t, dir).Detections(t.Context(), DetectionFilter{Since: detection(2).Time, Limit: 2})
	must(t, err)
	l.Append(detections(6, 9))
	got := seqs(collect(t, cursor))
	must(t, cursor.Wait(t.Context()))
	got = append(got, seqs(collect(t, cursor))...)

	// Across a restart, and past a row that the filter does not pick.
	must(t, l.Close())
	record(t, dir, detections(1, 2))
	must(t, cursor.Wait(t.Context()))
	got = append(got, seqs(collect(t, cursor))...)
	if want := []int64{4, 5, 6, 7, 8, 9, 11}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}

	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := cursor.Wait(ctx); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestPausedCursorHoldsNoSnapshot(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	l := open(t, dir, Options{})
	must(t, l.Append(detections(1, 3)).Wait())
	cursor, err := reader(t, dir).Detections(t.Context(), DetectionFilter{})
	must(t, err)
	for _, err := range cursor.All(t.Context()) {
		must(t, err)
		var busy bool
		must(t, outsider(t, dir).QueryRow("PRAGMA wal_checkpoint(TRUNCATE)").Scan(&busy, new(int), new(int)))
		if busy {
			t.Error("the cursor blocks a checkpoint")
		}
		break
	}
	if got := seqs(collect(t, cursor)); !slices.Equal(got, []int64{2, 3}) {
		t.Errorf("got %v after a break", got)
	}
}

func TestOpenReaderMakesNoFiles(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	for _, path := range []string{dir, filepath.Join(dir, "absent")} {
		_, err := OpenReader(path)
		wantError(t, err, "there is no ledger in "+path)
	}
	if files, err := os.ReadDir(dir); err != nil || len(files) > 0 {
		t.Errorf("got the files %v and %v", files, err)
	}
}

func TestReadOnlyFolder(t *testing.T) {
	t.Parallel()
	if os.Geteuid() == 0 {
		t.Skip("root may write to any folder")
	}
	dir := t.TempDir()
	record(t, dir, detections(1, 3))
	must(t, os.Chmod(dir, 0o500))
	t.Cleanup(func() { must(t, os.Chmod(dir, 0o700)) })
	wantSound(t, dir, 3)
}

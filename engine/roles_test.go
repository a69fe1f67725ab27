package engine_test

import (
	"strings"
	"testing"
	"time"

	"github.com/weir/weir/events"
	"github.com/weir/weir/rules"
)

func signal(name string) *events.SecurityEvent {
	return &events.SecurityEvent{Type: events.SignalReport, VM: "vm-1", Signal: &events.Signal{Name: name}}
}

func TestChargedByOneEventEnforcedOnAnotherAndResetByAThird(t *testing.T) {
	f := onDisk(t, `id: r, event: [http.request, signal], lock: 1m, action: block,
	    limit: {count: 2, window: 1h, counts: attempts, charge: signal.name == "failure", reset: signal.name == "success"}`)
	for _, name := range []string{"failure", "failure", "success", "failure", "failure"} {
		f.expect(signal(name), events.Allow)
		equal(t, "requests admitted", f.admitted(5, same), 5)
	}
	f.expect(signal("failure"), events.Block)
	equal(t, "the wait", new(f.expect(same(0), events.Block)).RetryAfter(), time.Minute)
	equal(t, "locks and locked keys", [2]int64{f.Stats().Rules[0].Locks, f.Stats().Rules[0].Locked}, [2]int64{1, 1})

	f.wait(time.Minute)
	f.expect(same(0), events.Allow)
	equal(t, "locked keys once it has ended", f.Stats().Rules[0].Locked, 0)

	f.expect(signal("failure"), events.Block)
	f.crash()
	equal(t, "locked keys after a crash", f.Stats().Rules[0].Locked, 1)
	f.expect(signal("success"), events.Allow)
	f.crash()
	f.expect(same(0), events.Allow)
}

func TestASaturatingLevelIsReportedAndSetsTheResponse(t *testing.T) {
	f := inMemory(t, `id: r, event: [http.request, signal], action: block,
	    response: {status: 428, body: '{"need":"{current*A}","in":{retry_after}}', headers: {x-level: "{limit}"}},
	    limit: {name: own, rate: 1/h, burst: 'event.type == "signal" ? 3 : 1', charge: 'event.type == "signal"',
	            enforce: 'event.type != "signal"', saturate: true, report: true}`)
	equal(t, "signals admitted", f.admitted(9, func(int) *events.SecurityEvent { return signal("bad") }), 9)
	d := f.expect(same(0), events.Block)
	equal(t, "the level", d.Levels[0], events.Level{Rule: "r", Limit: "own", Current: 3})
	_, response, _ := strings.Cut(string(d.AppendJSON(nil)), `"response":`)
	equal(t, "the response", response,
		`{"status":428,"body":"{\"need\":\"AAA\",\"in\":7200}","headers":{"Content-Type":"application/json","X-Level":"own"}}}`)
	f.wait(2 * time.Hour)
	equal(t, "the level two hours on", f.expect(same(0), events.Allow).Levels[0].Current, 1)
}

func TestRateAndMapsGiveFigures(t *testing.T) {
	set, err := rules.Compile([]rules.File{
		{Name: "pack.yaml", Text: []byte(`maps: {own: {}}
rules:
  - {id: a, event: http.request, limit: {rate: "${RATE:-9/m}"}, action: block}
  - {id: b, event: signal, limit: {count: 'maps.own[?vm].orValue(1)', window: 1m}, action: block}`)},
		{Name: "mine.yaml", Text: []byte(`maps: {own: {vm-1: 4}}`)},
	}, func(string) (string, bool) { return "3:900000", true })
	f := &fixture{t: t}
	f.must(err)
	f.open(set)
	equal(t, "admitted", f.admitted(9, same), 3)
	equal(t, "the wait", new(f.Decide(same(0))).RetryAfter(), 15*time.Minute)
	equal(t, "admitted by the map", f.admitted(9, func(int) *events.SecurityEvent { return signal("x") }), 4)
}

package engine_test

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/weir/weir/events"
)

const fiveDollars = "id: usd, event: model.request, action: block, limit: {cost: 5, window: 1d, lower_output: true}"

// dear costs $15 for a million tokens in, and $75 out.
func dear(call string, input, output int64) *events.SecurityEvent {
	ev := gpt4o(events.ModelRequest, call, input, output)
	ev.Model.Provider, ev.Model.Name = "anthropic", "claude-opus-4-1"
	return ev
}

func TestALoweredCapLeavesRoomForOtherCalls(t *testing.T) {
	f := inMemory(t, "id: usd, event: model.request, action: block, limit: {cost: 20, window: 1d, lower_output: true}")
	// A quarter of what is left, until that is less than a whole reply.
	for i, want := range []int64{66_667, 50_000, 37_500, 28_125, 21_094, 16_384, 16_384, 16_384, 14_128} {
		equal(t, "the cap", f.expect(dear(fmt.Sprint(i), 0, 0), events.Allow).MaxOutputTokens, want)
	}
	equal(t, "in_flight", f.expect(dear("last", 0, 0), events.Block).InFlight, true)
}

func TestLowerOutputRefusesNothingThatFitsWithoutIt(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	admitted := 0
	for range 300 {
		rule := fmt.Sprintf("id: usd, event: model.request, action: block, limit: {cost: %.4f, window: 1d", 0.001+random.Float64()*random.Float64()/4)
		input, output, uses, open := random.Int64N(2000), random.Int64N(2)*random.Int64N(4000), random.Int64N(3), random.IntN(2) == 0
		allowed := func(rule string) bool {
			ev := dear("a", input, output)
			ev.Model.ToolUses, ev.Model.ToolTokens, ev.Model.OpenToolUses = uses, 100, open
			d := inMemory(t, rule).Decide(ev)
			return d.Allowed()
		}
		if allowed(rule + "}") {
			if admitted++; !allowed(rule + ", lower_output: true}") {
				t.Errorf("%s: refused %d in, %d out, %d uses", rule, input, output, uses)
			}
		}
	}
	equal(t, "enough were admitted to tell", admitted > 50, true)
}

func TestToolUsesAreHeldAndLowered(t *testing.T) {
	searching := func(call string, open bool) *events.SecurityEvent {
		ev := gpt4o(events.ModelRequest, call, 1000, 1000)
		ev.Model.ToolUses, ev.Model.ToolTokens, ev.Model.OpenToolUses = 10, 10_000, open
		return ev
	}
	f := inMemory(t, fiveDollars)
	equal(t, "the uses of a call that fits", f.expect(searching("a", false), events.Allow).MaxToolUses, 0)
	// Eleven rounds read the input, and 55 results between them.
	equal(t, "held", f.counter("usd").Held, 1.4125)

	const strict = "id: usd, event: model.request, action: block, limit: {cost: 1, window: 1d"
	inMemory(t, strict+"}").expect(searching("a", false), events.Block)
	equal(t, "the uses that fit", inMemory(t, strict+"}").expect(searching("a", true), events.Allow).MaxToolUses, 8)

	f = onDisk(t, strict+", lower_output: true}")
	d := f.expect(searching("a", false), events.Allow)
	equal(t, "the uses that fit a share", d.MaxToolUses, 4)
	equal(t, "the cap, which had room", d.MaxOutputTokens, 0)
	equal(t, "held", f.counter("usd").Held, 0.2725)
	f.restart()
	equal(t, "the uses of a renewal", f.expect(searching("a", false), events.Allow).MaxToolUses, 4)
}

func TestARequestIsHeldForItsDearestFallback(t *testing.T) {
	f, ev := inMemory(t, fiveDollars), gpt4o(events.ModelRequest, "a", 1000, 1000)
	ev.Model.Name, ev.Model.Fallbacks = "gpt-4o-mini", []string{"gpt-4o", "gpt-4.1-nano"}
	f.expect(ev, events.Allow)
	equal(t, "held", f.counter("usd").Held, 0.0125)
}

func TestACallThatCanWaitIsPutOffWithoutATrace(t *testing.T) {
	f := onDisk(t, "id: usd, event: model.request, action: block, lock: 1h, limit: {cost: 1, window: 1d}",
		"id: tries, event: model.request, action: block, limit: {count: 3, window: 1d, counts: attempts}")
	waiting := func(call string, cents int) *events.SecurityEvent {
		ev := request(call, cents)
		ev.Model.CanWait = true
		return ev
	}
	f.expect(waiting("a", 80), events.Allow)
	for range 5 {
		equal(t, "in_flight", f.expect(waiting("b", 80), events.Block).InFlight, true)
	}
	equal(t, "detections", len(f.detections()), 0)
	f.expect(usage("a", 10), events.Allow)
	f.expect(waiting("b", 80), events.Allow)

	d := f.expect(waiting("c", 95), events.Block)
	equal(t, "a call that would not fit anyway is refused and locks", !d.InFlight && d.Matches[0].First && d.Matches[0].Locked, true)
	equal(t, "detections", len(f.detections()), 1)
}

func TestACallIsNotGivenACapThatIsOfNoUse(t *testing.T) {
	const rule = "id: usd, event: model.request, action: block, limit: {cost: 0.01, window: 1d}"
	for least, want := range map[int64]events.Verdict{1000: events.Allow, 1001: events.Block} {
		ev := gpt4o(events.ModelRequest, "a", 0, 0)
		ev.Model.LeastOutputTokens = least
		inMemory(t, rule).expect(ev, want)
	}
}

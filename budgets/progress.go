package budgets

import (
	"encoding/binary"
	"slices"
	"strings"
)

// MaxSteps is the length of the longest sequence that a [Steps] counter follows.
const MaxSteps = 8

// Step is an event that took a key one step along a sequence.
type Step struct {
	Event string
	At    int64
}

// progress is the meter of [Steps]. For each step it keeps one trail, the events that
// show the step to be reached: its own and, where order matters, those before it. A
// trail lapses one window after its first event, so the one that starts latest outlives
// all others, and keeping only that one is as exact as keeping the whole history.
type progress struct {
	trails [][]Step // by step; nil where it is not reached
}

// level is the number of steps reached.
func (p *progress) level(w *window, now int64) (reached int64) {
	for i, trail := range p.trails {
		if trail != nil && trail[0].At+w.Nanos > now {
			reached++
		} else {
			p.trails[i] = nil
		}
	}
	return reached
}

func (p *progress) trail(step int) []Step {
	if step >= len(p.trails) {
		return nil
	}
	return p.trails[step]
}

func (p *progress) set(step int, trail []Step) {
	for len(p.trails) <= step {
		p.trails = append(p.trails, nil)
	}
	p.trails[step] = trail
}

// add does nothing: only [Claim.Reach] moves progress on.
func (*progress) add(*window, int64, int64, int64) {}

func (p *progress) fallsTo(w *window, now, target int64) int64 {
	if p.level(w, now) <= target {
		return now
	}
	var ends []int64
	for _, trail := range p.trails {
		if trail != nil {
			ends = append(ends, trail[0].At+w.Nanos)
		}
	}
	slices.Sort(ends)
	return ends[int64(len(ends))-target-1]
}

func (p *progress) emptyAt(w *window) (at int64) {
	for _, trail := range p.trails {
		if trail != nil {
			at = max(at, trail[0].At+w.Nanos)
		}
	}
	return at
}

// marks gives each event of a trail a mark whose amount is the trail's number, from 1.
// Marks with no amount follow it, and spell the event's id in their values.
func (p *progress) marks(*window) (history []mark) {
	for i, trail := range p.trails {
		for _, step := range trail {
			history = append(history, mark{at: step.At, amount: int64(i + 1)})
			for piece := range slices.Chunk([]byte(step.Event), 8) {
				var word [8]byte
				copy(word[:], piece)
				history = append(history, mark{at: step.At, value: binary.BigEndian.Uint64(word[:])})
			}
		}
	}
	return history
}

func (p *progress) restore(history []mark) {
	for len(history) > 0 {
		head := history[0]
		var id []byte
		for history = history[1:]; len(history) > 0 && history[0].amount == 0; history = history[1:] {
			id = binary.BigEndian.AppendUint64(id, history[0].value)
		}
		if step := int(head.amount - 1); 0 <= step && step < MaxSteps {
			p.set(step, append(p.trail(step), Step{strings.TrimRight(string(id), "\x00"), head.at}))
		}
	}
}

// Trail returns the events that show a step of a [Steps] counter to be reached, or nil.
// The slice never changes, and may be kept.
func (c *Claim) Trail(step int) []Step { return c.counter.meter.(*progress).trail(step) }

// Reach notes that an event matched a step of a [Steps] counter. If ordered, that counts
// only once the step before is reached, so an event that matches several steps must be
// given to the last of them first.
//
// It reports whether the change is worth a write of its own: the step is newly reached,
// or now starts in another sixtieth of the window. So losing the rest shortens a trail's
// life by less than that.
func (c *Claim) Reach(step int, ordered bool, event string) (urgent bool) {
	p, w := c.counter.meter.(*progress), &c.Table.window
	var before []Step
	start := c.now
	if ordered && step > 0 {
		if before = p.trail(step - 1); before == nil {
			return false
		}
		start = before[0].At
	}
	old := p.trail(step)
	if old != nil && old[0].At >= start {
		return false
	}
	p.set(step, append(slices.Clip(before), Step{strings.Clone(event), c.now}))
	c.counter.changed()
	return old == nil || w.slot(old[0].At) != w.slot(start)
}

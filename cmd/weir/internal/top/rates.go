package top

import (
	"math"
	"slices"
	"strings"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/events"
)

// maxSamples fills the widest sparkline.
const maxSamples = 400

// series is a rate at each of the latest polls, oldest first.
type series []float64

// add takes a fall, as after a restart or a corrected estimate, for no activity.
func (s *series) add(rate float64) {
	*s = append((*s)[max(len(*s)-maxSamples+1, 0):], max(rate, 0))
}

func (s series) last(n int) series { return s[max(len(s)-n, 0):] }

func (s series) now() float64 {
	if len(s) == 0 {
		return 0
	}
	return s[len(s)-1]
}

func (s series) peak() float64 { return slices.Max(append(series{0}, s...)) }

// sparkline is scaled to its own peak. Only zero is drawn at the lowest level.
func (s series) sparkline(width int) string {
	levels, shown := []rune("▁▂▃▄▅▆▇█"), s.last(width)
	line, peak := []rune(strings.Repeat(" ", width-len(shown))), shown.peak()
	for _, rate := range shown {
		level := 0
		if rate > 0 {
			level = int(math.Ceil(rate / peak * float64(len(levels)-1)))
		}
		line = append(line, levels[level])
	}
	return string(line)
}

// rates holds events and refusals for each second, and dollars for each minute.
type rates struct{ decided, refused, spend series }

func (r *rates) add(before, after *snapshot) {
	seconds := after.at.Sub(before.at).Seconds()
	if seconds <= 0 {
		return
	}
	decidedBefore, refusedBefore := totals(&before.stats)
	decided, refused := totals(&after.stats)
	r.decided.add(float64(decided-decidedBefore) / seconds)
	r.refused.add(float64(refused-refusedBefore) / seconds)
	r.spend.add((after.stats.Spent - before.stats.Spent).Dollars() / seconds * 60)
}

func totals(s *engine.Stats) (decided, refused int64) {
	decided, refused = s.Invalid, s.Invalid
	for _, byVerdict := range s.Decisions {
		for verdict, n := range byVerdict {
			if decided += n; verdict != events.Allow {
				refused += n
			}
		}
	}
	return decided, refused
}

package api

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/events"
)

const sampleEvery = time.Second

// sample is the engine's figures at one moment. Consoles read the latest, so
// their number adds nothing to the engine's work.
type sample struct {
	engine.Stats
	time        time.Time
	pendingAsks int
}

// tally is decisions and spend, since the start or within one bucket.
type tally struct {
	Allow int64 `json:"allow"`
	Ask   int64 `json:"ask"`
	Block int64 `json:"block"`
	// Spent is negative in a bucket where late usage lowered an estimate.
	Spent events.USD `json:"spent_usd"`
}

func (s *sample) tally() tally {
	t := tally{Block: s.Invalid, Spent: s.Spent}
	for _, byVerdict := range s.Decisions {
		t.Allow, t.Ask, t.Block = t.Allow+byVerdict[events.Allow], t.Ask+byVerdict[events.Ask], t.Block+byVerdict[events.Block]
	}
	return t
}

// series is the latest buckets of one width, oldest first, with none missing.
type series struct {
	// End is when the last bucket, which is still filling, ends.
	End         time.Time `json:"end"`
	StepSeconds int64     `json:"step_seconds"`
	Buckets     []tally   `json:"buckets"`
}

// add puts what happened between two totals into the bucket of that moment.
func (s *series) add(now time.Time, before, after tally) {
	step := time.Duration(s.StepSeconds) * time.Second
	if end := now.UTC().Truncate(step).Add(step); end.After(s.End) {
		passed := int(min(end.Sub(s.End)/step, time.Duration(len(s.Buckets))))
		clear(s.Buckets[copy(s.Buckets, s.Buckets[passed:]):])
		s.End = end
	}
	b := &s.Buckets[len(s.Buckets)-1]
	b.Allow += after.Allow - before.Allow
	b.Ask += after.Ask - before.Ask
	b.Block += after.Block - before.Block
	b.Spent += after.Spent - before.Spent
}

// sampler turns the engine's running totals into series.
type sampler struct {
	mu     sync.Mutex
	last   sample
	bySpan map[string]*series
}

func newSampler() *sampler {
	return &sampler{bySpan: map[string]*series{
		"5m":  {StepSeconds: 5, Buckets: make([]tally, 60)},
		"1h":  {StepSeconds: 60, Buckets: make([]tally, 60)},
		"24h": {StepSeconds: 1200, Buckets: make([]tally, 72)},
	}}
}

func (s *sampler) add(next sample) {
	s.mu.Lock()
	defer s.mu.Unlock()
	before, after := s.last.tally(), next.tally()
	for _, series := range s.bySpan {
		series.add(next.time, before, after)
	}
	s.last = next
}

func (s *sampler) latest() sample {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.last
}

func (s *sampler) over(span string) (series, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	found, known := s.bySpan[span]
	if !known {
		return series{}, false
	}
	return series{found.End, found.StepSeconds, slices.Clone(found.Buckets)}, true
}

func (c *Console) series(w http.ResponseWriter, r *http.Request) {
	span := cmp.Or(r.URL.Query().Get("span"), "5m")
	if found, known := c.sampler.over(span); known {
		respond(w, http.StatusOK, found)
	} else {
		fail(w, http.StatusBadRequest, fmt.Errorf("span %.32q is not 5m, 1h or 24h", span))
	}
}

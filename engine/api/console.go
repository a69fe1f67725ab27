package api

import (
	"context"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/engine/api/internal/activity"
	"github.com/weir/weir/events"
)

// Console is what the web console remembers: who is signed in, the figures behind
// its charts, what each VM did and the latest detections. All of it is in memory, and
// bounded. It is safe for concurrent use.
type Console struct {
	engine  *engine.Engine
	dataDir string
	clock   func() time.Time
	started time.Time

	sessions, codes passes
	sampler         *sampler
	scans           scanCache
	recent          recentDetections
	activity        *activity.Table
	// summing is full while spend is read from the ledger.
	summing chan struct{}
	// overloaded counts the requests to decide that found no room.
	overloaded atomic.Int64
}

// NewConsole returns the console of an engine whose ledger is in dataDir.
func NewConsole(eng *engine.Engine, dataDir string) *Console {
	return newConsole(eng, dataDir, time.Now)
}

func newConsole(eng *engine.Engine, dataDir string, clock func() time.Time) *Console {
	c := &Console{
		engine: eng, dataDir: dataDir, clock: clock, started: clock(), sampler: newSampler(),
		sessions: passes{life: sessionLife}, codes: passes{life: codeLife},
		activity: activity.NewTable(), summing: make(chan struct{}, 1),
	}
	c.scans = scanCache{clock: clock, list: c.scan}
	c.sample()
	return c
}

// Run samples the engine's figures until ctx ends.
func (c *Console) Run(ctx context.Context) {
	ticker := time.NewTicker(sampleEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			c.sample()
		}
	}
}

func (c *Console) sample() {
	s := sample{Stats: c.engine.Stats(), time: c.clock()}
	if s.Asks > 0 {
		s.pendingAsks = len(c.engine.Asks())
	}
	c.sampler.add(s)
	c.activity.Tidy(s.time)
}

// Show adds detections that have reached the ledger to the live views.
func (c *Console) Show(detections []events.Detection) {
	c.recent.add(detections)
	for i := range detections {
		c.activity.NoteDetection(&detections[i])
	}
}

// SignInPath returns the path of a link that signs one browser in, once, within
// 15 minutes. The code is in the fragment, so fetching the link does not use it up.
func (c *Console) SignInPath() string { return "/sign-in#code=" + c.codes.issue(c.clock()) }

// Sessions is the number of browsers that are signed in.
func (c *Console) Sessions() int { return c.sessions.live(c.clock()) }

// statusPage is what every view shows, and the overview's headline figures.
type statusPage struct {
	Time    time.Time    `json:"time"`
	Started time.Time    `json:"started"`
	Health  healthReport `json:"health"`
	Totals  tally        `json:"totals"`
	Asks    int          `json:"asks"`
	Holds   int64        `json:"holds"`
	Keys    int64        `json:"keys"`
	Locked  int64        `json:"locked"`
}

func (c *Console) status(checks []Check) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		s := c.sampler.latest()
		page := statusPage{Time: c.clock().UTC(), Started: c.started.UTC(), Totals: s.tally(), Asks: s.pendingAsks, Holds: s.Holds}
		page.Health, _ = checkHealth(checks)
		for _, rule := range s.Rules {
			page.Keys, page.Locked = page.Keys+rule.Keys.Keys, page.Locked+rule.Locked
		}
		respond(w, http.StatusOK, page)
	}
}

// keepLast drops all but the last n of a list.
func keepLast[T any](list []T, n int) []T {
	extra := max(len(list)-n, 0)
	clear(list[:extra])
	return list[extra:]
}

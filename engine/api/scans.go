package api

import (
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/weir/weir/engine"
)

const (
	// A scan is repeated after restFactor times what it took, and no sooner than minRest.
	restFactor, minRest = 40, time.Second
	// A scan is dropped when nobody has asked for it for scanLife, or when it is the
	// least recently wanted of more than maxScans.
	scanLife, maxScans = 10 * time.Second, 64
)

// scanCache shares scans of the counters between consoles, and paces them.
//
// A scan visits every live key. Each filter being watched gets an equal part of
// one fortieth of a core, so more keys or more filters make the bars refresh less
// often, and do not make decisions slower. Only a filter's first scan is not paced.
type scanCache struct {
	clock func() time.Time
	list  func(scope) ([]engine.Counter, int)

	mu    sync.Mutex // held while scanning, so that scans never overlap
	scans []scan     // least recently wanted first
}

type scan struct {
	scope  scope
	page   scanPage
	began  time.Time
	took   time.Duration
	wanted time.Time
}

// scanPage is the fullest counters as they were at Time.
type scanPage struct {
	Time     time.Time        `json:"time"`
	Counters []engine.Counter `json:"counters"`
	Total    int              `json:"total"`
}

func (c *scanCache) fullest(of scope) scanPage {
	c.mu.Lock()
	defer c.mu.Unlock()
	now, s := c.clock(), scan{scope: of}
	c.scans = slices.DeleteFunc(c.scans, func(other scan) bool {
		if other.scope == of {
			s = other
		}
		return other.scope == of || now.Sub(other.wanted) > scanLife
	})
	if rest := max(minRest, s.took*restFactor*time.Duration(len(c.scans)+1)); now.Sub(s.began) >= rest {
		s.page.Counters, s.page.Total = c.list(of)
		s.page.Time, s.began, s.took = now.UTC(), now, c.clock().Sub(now)
	}
	s.wanted = now
	c.scans = keepLast(append(c.scans, s), maxScans)
	return s.page
}

// forget has the next look at each filter scan afresh, so that a change shows at once.
func (c *scanCache) forget() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.scans = nil
}

// scan is the work that the cache paces.
func (c *Console) scan(of scope) ([]engine.Counter, int) {
	if of.budgets {
		found := budgetsOf(c.engine, of)
		return found, len(found)
	}
	return c.engine.Counters(of.counterFilter(), defaultListed)
}

func (c *Console) counters(w http.ResponseWriter, r *http.Request) {
	respond(w, http.StatusOK, c.scans.fullest(scopeOf(r)))
}

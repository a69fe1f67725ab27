package api

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"sync"

	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

const (
	// maxRecent detections are kept in memory. The ledger has the older ones.
	maxRecent = 1000
	// maxHistory is the most that one request reads from the ledger.
	maxHistory = 2000
)

// detectionsPage is the newest detections that were asked for, oldest first.
type detectionsPage struct {
	Detections []events.Detection `json:"detections"`
	// Truncated says that older ones were left out.
	Truncated bool `json:"truncated"`
	// Through is the Seq of the newest in memory, picked or not: the next request's after.
	Through int64 `json:"through,omitzero"`
}

type recentDetections struct {
	mu   sync.Mutex
	list []events.Detection // in order of Seq
	// dropped is the Seq of the last that has left the list.
	dropped int64
}

func (r *recentDetections) add(detections []events.Detection) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.list = append(r.list, detections...)
	if extra := len(r.list) - maxRecent; extra > 0 {
		r.dropped = r.list[extra-1].Seq
		r.list = keepLast(r.list, maxRecent)
	}
}

func (r *recentDetections) after(seq int64, of scope) detectionsPage {
	r.mu.Lock()
	defer r.mu.Unlock()
	page := detectionsPage{Truncated: seq < r.dropped}
	if len(r.list) > 0 {
		page.Through = r.list[len(r.list)-1].Seq
	}
	for i := len(r.list) - 1; i >= 0 && r.list[i].Seq > seq; i-- {
		if !of.picks(&r.list[i]) {
			continue
		}
		if len(page.Detections) == defaultListed {
			page.Truncated = true
			break
		}
		page.Detections = append(page.Detections, r.list[i])
	}
	slices.Reverse(page.Detections)
	return page
}

func (c *Console) detections(w http.ResponseWriter, r *http.Request) {
	after, err := countParameter(r, "after", 0)
	if err != nil {
		fail(w, http.StatusBadRequest, err)
		return
	}
	respond(w, http.StatusOK, c.recent.after(int64(after), scopeOf(r)))
}

// history reads the ledger, as no other route does but spend.
func (c *Console) history(w http.ResponseWriter, r *http.Request) {
	most, err := countParameter(r, "limit", defaultListed)
	if err != nil || most < 1 || most > maxHistory {
		fail(w, http.StatusBadRequest, fmt.Errorf("limit must be from 1 to %d; weir ledger query lists more", maxHistory))
		return
	}
	of := scopeOf(r)
	page, err := readHistory(r.Context(), c.dataDir, ledger.DetectionFilter{Corp: of.corp, Profile: of.profile, VM: of.vm, Rule: of.rule, Limit: most})
	if err != nil {
		fail(w, http.StatusServiceUnavailable, err)
		return
	}
	respond(w, http.StatusOK, page)
}

func readHistory(ctx context.Context, dir string, filter ledger.DetectionFilter) (page detectionsPage, err error) {
	reader, err := ledger.OpenReader(dir)
	if err != nil {
		return page, err
	}
	defer reader.Close()
	cursor, err := reader.Detections(ctx, filter)
	if err != nil {
		return page, err
	}
	for d, err := range cursor.All(ctx) {
		if err != nil {
			return page, err
		}
		page.Detections = append(page.Detections, d)
	}
	page.Truncated = cursor.Truncated()
	return page, nil
}

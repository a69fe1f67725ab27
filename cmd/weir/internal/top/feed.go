package top

import (
	"errors"
	"iter"
	"slices"
	"sync"

	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/events"
)

// maxDetections is how many of the latest are kept.
const maxDetections = 500

// detection is numbered in the order it came.
type detection struct {
	events.Detection
	number int
}

// feed gathers detections between polls, so that a flood of them costs no redraws.
type feed struct {
	mu     sync.Mutex
	latest []detection
	count  int
	// trouble says why some may be missing.
	trouble string
}

func (f *feed) follow(detections iter.Seq2[events.Detection, error]) {
	for d, err := range detections {
		f.mu.Lock()
		switch {
		case errors.Is(err, bus.ErrMissed):
			f.trouble = "some missed"
		case err != nil:
			f.trouble = err.Error()
		default:
			f.count++
			f.latest = append(f.latest[max(len(f.latest)-maxDetections+1, 0):], detection{d, f.count})
		}
		f.mu.Unlock()
	}
}

func (f *feed) newestFirst() (detections []detection, trouble string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	detections = slices.Clone(f.latest)
	slices.Reverse(detections)
	return detections, f.trouble
}

// Package activity remembers what each VM has tried since the engine started, for
// the console.
//
// It promises bounded memory, no allocation for an event whose VM and names it knows,
// and that no VM can push out another that is at work. No verdict depends on it.
package activity

import (
	"hash/maphash"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/weir/weir/events"
)

const (
	// MaxVMs are followed. The events of further ones are only counted.
	MaxVMs = 1024
	// Past keptVMs, [Table.Tidy] drops those that have ended or been silent for idleAfter.
	keptVMs, idleAfter = MaxVMs * 3 / 4, 10 * time.Minute
)

type identity struct{ corp, vm string }

type shard struct {
	sync.Mutex
	vms map[identity]*record
	_   [48]byte // fills a cache line
}

// Table has a record for each VM. It is safe for concurrent use.
type Table struct {
	seed   maphash.Seed
	shards [64]shard

	size, missed, dropped, unlisted atomic.Int64
}

// NewTable returns an empty table.
func NewTable() *Table {
	t := &Table{seed: maphash.MakeSeed()}
	for i := range t.shards {
		t.shards[i].vms = map[identity]*record{}
	}
	return t
}

func (t *Table) lock(vm string) *shard {
	s := &t.shards[maphash.String(t.seed, vm)%uint64(len(t.shards))]
	s.Lock()
	return s
}

// Observe counts a normalised event, and keeps no part of it.
func (t *Table) Observe(ev *events.SecurityEvent) {
	s := t.lock(ev.VM)
	defer s.Unlock()
	r := s.vms[identity{ev.Corp, ev.VM}]
	if r == nil {
		if t.size.Add(1) > MaxVMs {
			t.size.Add(-1)
			t.missed.Add(1)
			return
		}
		r = &record{Summary: Summary{Corp: strings.Clone(ev.Corp), VM: strings.Clone(ev.VM), First: ev.Time}}
		s.vms[identity{r.Corp, r.VM}] = r
	}
	if !r.observe(ev) {
		t.unlisted.Add(1)
	}
}

// with calls use if the VM has a record, which is locked meanwhile.
func (t *Table) with(corp, vm string, use func(*record)) {
	s := t.lock(vm)
	defer s.Unlock()
	if r := s.vms[identity{corp, vm}]; r != nil {
		use(r)
	}
}

// NoteDetection counts a detection if its rule refused the event.
func (t *Table) NoteDetection(d *events.Detection) {
	if d.Verdict == events.Block && d.Action == events.ActionBlock && !d.Shadow && (d.Figures == nil || d.WarnAt == 0) {
		t.with(d.Corp, d.VM, func(r *record) { r.refused(d) })
	}
}

// NoteAsk keeps the latest state of an ask.
func (t *Table) NoteAsk(a *events.AskRecord) {
	t.with(a.Corp, a.VM, func(r *record) { r.asked(a) })
}

// Report returns a copy of all that is known of a VM, or nil.
func (t *Table) Report(corp, vm string) (report *Report) {
	t.with(corp, vm, func(r *record) { report = r.copy() })
	if report != nil {
		report.sort()
	}
	return report
}

// Summaries lists the VMs, the last to be seen first.
func (t *Table) Summaries() []Summary {
	list := make([]Summary, 0, t.size.Load())
	for i := range t.shards {
		s := &t.shards[i]
		s.Lock()
		for _, r := range s.vms {
			list = append(list, r.Summary)
		}
		s.Unlock()
	}
	slices.SortFunc(list, func(a, b Summary) int {
		if order := b.Last.Compare(a.Last); order != 0 {
			return order
		}
		return strings.Compare(a.Corp+"\x00"+a.VM, b.Corp+"\x00"+b.VM)
	})
	return list
}

// Tidy makes room for new VMs, so that no event has to.
func (t *Table) Tidy(now time.Time) {
	if t.size.Load() <= keptVMs {
		return
	}
	for _, vm := range slices.Backward(t.Summaries()) {
		s, id := t.lock(vm.VM), identity{vm.Corp, vm.VM}
		if r := s.vms[id]; r != nil && t.size.Load() > keptVMs && (r.Ended || now.Sub(r.Last) > idleAfter) {
			delete(s.vms, id)
			t.size.Add(-1)
			t.dropped.Add(1)
		}
		s.Unlock()
	}
}

// Missed counts the events of VMs that found no room.
func (t *Table) Missed() int64 { return t.missed.Load() }

// Metrics reports the table's figures.
func (t *Table) Metrics(counter, gauge func(name, help string, value int64)) {
	gauge("weir_console_vms", "VMs whose activity the console follows.", t.size.Load())
	counter("weir_console_vms_dropped_total", "Ended or idle VMs that the console forgot to make room.", t.dropped.Load())
	counter("weir_console_missed_total", "Events of VMs that the console had no room to follow.", t.missed.Load())
	counter("weir_console_unlisted_total", "Events counted without their name, because their VM's list was full.", t.unlisted.Load())
}

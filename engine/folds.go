package engine

import (
	"encoding/binary"
	"hash/maphash"
	"math"
	"strconv"
	"sync"

	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

// A full shard closes a cooldown early, which costs a row and loses no count.
const (
	foldShards    = 64
	foldsPerShard = 1024
)

// foldTable keeps a flood of matches from becoming a flood of rows. The first
// match of a rule and key is written at once and starts a cooldown. Its repeats
// are counted, and written as one row when the cooldown ends.
type foldTable [foldShards]struct {
	sync.Mutex
	open map[uint64]fold
}

type fold struct {
	until   int64
	repeats *events.Detection // nil until there is one
}

// foldKey is the same for matches that one row can truthfully stand for.
func (r *run) foldKey(f *finding) uint64 {
	text := r.scratch[:0]
	put := func(parts ...string) {
		for _, part := range parts {
			text = append(binary.AppendUvarint(text, uint64(len(part))), part...)
		}
	}
	put(f.rule.ID, f.rule.Revision, r.ev.Corp, r.ev.VM, string(r.decision.Verdict), strconv.FormatBool(f.err != nil))
	if f.limit != nil {
		text = binary.LittleEndian.AppendUint64(text, maphash.Comparable(r.spread, f.limit.table))
		text = binary.LittleEndian.AppendUint64(text, math.Float64bits(f.warnAt))
	}
	if !f.overflow {
		put(f.values...)
	}
	r.scratch = text
	return maphash.Bytes(r.spread, text)
}

// recordDetections adds a row to the entry for each finding that is not a repeat.
func (r *run) recordDetections() {
	var redacted *events.SecurityEvent
	row := func(i int) *events.Detection {
		if redacted == nil {
			redacted = r.ev.Redacted()
		}
		rule := r.findings[i].rule
		return &events.Detection{
			Time: r.ev.Time, Corp: r.ev.Corp, Profile: r.ev.Profile, VM: r.ev.VM,
			Match: r.decision.Matches[i].Clone(), Revision: rule.Revision, Tags: rule.Tags,
			Verdict: r.decision.Verdict, Reason: r.reason(i), Count: 1, EventID: r.ev.ID, Event: redacted,
		}
	}
	for i := range r.findings {
		f := &r.findings[i]
		if f.rule.counts.matches.Add(1); f.err != nil {
			f.rule.counts.errors.Add(1)
		}
		key := r.foldKey(f)
		shard := &r.folds[key%foldShards]
		shard.Lock()
		current, open := shard.open[key]
		repeat := open && r.now < current.until && !f.newLock
		if f.limit == nil {
			r.decision.Matches[i].First = !repeat
		}
		switch {
		case !repeat:
			if shard.open == nil {
				shard.open = map[uint64]fold{}
			}
			if !open && len(shard.open) >= foldsPerShard {
				for other, closed := range shard.open {
					delete(shard.open, other)
					current = closed
					r.stats.foldsCutShort.Add(1)
					break
				}
			}
			if current.repeats != nil {
				r.entry.Detections = append(r.entry.Detections, *current.repeats)
			}
			if shard.open[key] = (fold{until: r.now + int64(f.rule.Cooldown)}); r.journal != nil {
				r.entry.Detections = append(r.entry.Detections, *row(i))
			}
		case current.repeats != nil:
			current.repeats.Count++
		case r.journal != nil:
			shard.open[key] = fold{current.until, row(i)}
		}
		shard.Unlock()
	}
}

// flushFolds ends the cooldowns that are over by now, and writes their repeats.
func (e *Engine) flushFolds(now int64) {
	for i := range e.folds {
		shard := &e.folds[i]
		var rows []events.Detection
		shard.Lock()
		for key, f := range shard.open {
			if f.until > now {
				continue
			}
			delete(shard.open, key)
			if f.repeats != nil {
				rows = append(rows, *f.repeats)
			}
		}
		shard.Unlock()
		if len(rows) > 0 {
			e.append(ledger.Entry{Detections: rows})
		}
	}
}

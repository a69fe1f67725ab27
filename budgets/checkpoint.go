package budgets

// Saver takes a checkpoint's records.
type Saver interface {
	// Queue takes records in order. Their counters are locked, so it must not block.
	Queue([]Record)
	// Wait returns once all that was queued is stored.
	Wait() error
}

// A checkpoint works in steps, so that neither events nor durable writes wait
// long behind it.
const (
	countersPerLock = 256
	recordsPerWait  = 2048
)

// Checkpoint saves every counter that changed since the last one. It is not
// a picture of one moment: each counter is as it stood when its turn came. Only
// one may run at a time.
func (s *Store) Checkpoint(saver Saver) error {
	run := checkpoint{store: s, saver: saver, everything: s.unsaved.Swap(true)}
	for _, t := range *s.tables.Load() {
		for shard := range t.parts {
			if err := run.savePart(t, shard); err != nil {
				return err
			}
		}
	}
	if err := saver.Wait(); err != nil {
		return err
	}
	s.unsaved.Store(false)
	return nil
}

type checkpoint struct {
	store      *Store
	saver      Saver
	everything bool
	records    []Record
	seen       int // counters looked at under the current lock
	unwaited   int
}

func (run *checkpoint) savePart(t *Table, shard int) error {
	p, mu := &t.parts[shard], &run.store.shards[shard]
	mu.Lock()
	defer mu.Unlock()
	if !p.dirty && !run.everything {
		return nil
	}
	deleted := p.deleted
	p.dirty, p.deleted = false, nil
	for i, key := range deleted {
		if again, found := p.find([]byte(key), p.tagOf([]byte(key))); found {
			again.state |= saved | dirty
		} else {
			run.records = append(run.records, t.deletion(key))
		}
		if err := run.pause(mu); err != nil {
			p.deleted = append(p.deleted, deleted[i:]...)
			return err
		}
	}
	// During a pause counters only move to lower slots, and one that is added marks the part anew.
	for slot := int(p.size()) - 1; slot >= 0; slot = min(slot, int(p.size())) - 1 {
		if c := p.counter(uint32(slot)); c.state&dirty != 0 || run.everything {
			c.state &^= dirty
			run.records = append(run.records, t.counterRecord(&c, c.guest()))
		}
		if err := run.pause(mu); err != nil {
			return err
		}
	}
	run.queue()
	return nil
}

func (run *checkpoint) queue() {
	if len(run.records) > 0 {
		run.saver.Queue(run.records)
	}
	run.records, run.unwaited = nil, run.unwaited+len(run.records)
}

// pause lets others have the shard now and then.
func (run *checkpoint) pause(mu *shard) error {
	if run.seen++; run.seen < countersPerLock {
		return nil
	}
	run.seen = 0
	run.queue()
	mu.Unlock()
	defer mu.Lock()
	if run.unwaited < recordsPerWait {
		return nil
	}
	run.unwaited = 0
	return run.saver.Wait()
}

// allSaved reports whether no checkpoint still has to delete one of the table's
// counters, so that the table's own record can go.
func (t *Table) allSaved() bool {
	for i := range t.parts {
		if len(t.parts[i].deleted) > 0 {
			return false
		}
	}
	return true
}

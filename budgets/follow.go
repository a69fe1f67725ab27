package budgets

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/go-json-experiment/json"
)

var errOutOfStep = errors.New("the record does not follow from those before it")

// Follow applies a record that another store has saved, to a restored store that
// is not yet configured. Unlike [Store.Restore] it replaces and deletes. After an error
// the store must be thrown away, and another restored.
func (s *Store) Follow(r Record) error {
	id, n := binary.Uvarint(r.Key)
	if n <= 0 {
		return errDamaged
	}
	switch t := s.table(id); {
	case t == nil && r.Kind == TableRecord && len(r.Value) == 0:
		return nil
	case t == nil:
	case r.Kind == TableRecord:
		return s.followTable(t, r.Value)
	default:
		if old, found := s.replaced(t, r.Key[n:], r.Value); found {
			// Its place in its owner's queue could only be found by a search.
			t.unowned = true
			t.discard(old)
		}
		if len(r.Value) == 0 {
			return nil
		}
	}
	return s.Restore(r)
}

func (s *Store) followTable(t *Table, value []byte) error {
	var saved savedTable
	if len(value) > 0 {
		if err := json.Unmarshal(value, &saved); err != nil {
			return err
		}
		if saved.family() == t.spec.family() && saved.Window == t.spec.Window {
			t.configure(saved.Spec, t.window)
			t.active = !saved.Retired
			return nil
		}
	}
	// What a counter comes to under another window depends on its record, which is not kept.
	if t.size.Load() > 0 {
		return errOutOfStep
	}
	s.tables.Store(new(slices.DeleteFunc(slices.Clone(*s.tables.Load()), func(other *Table) bool { return other == t })))
	if len(value) == 0 {
		return nil
	}
	return s.restoreTable(t.id, value)
}

// replaced finds the counter that a record stands for. A deletion does not
// name the VM that decides the shard, so it looks in all.
func (s *Store) replaced(t *Table, key, value []byte) (_ counter, found bool) {
	if len(value) >= 2 && len(key) >= 2 {
		in := decoder{rest: value[2:]}
		guest, parts := Guest{Profile: in.text(), VM: in.text()}, splitKey(string(key))
		if len(parts) == 0 {
			return counter{}, false
		}
		guest.Corp = parts[0]
		return s.counterOf(t, key, guest)
	}
	tag := tagOf(key)
	for i := range t.parts {
		if c, found := t.parts[i].find(key, tag.in(uint8(i))); found {
			return c, true
		}
	}
	return counter{}, false
}

package budgets

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"unique"

	"github.com/go-json-experiment/json"
)

// The kinds of [Record]. Tables must be restored before counters.
const (
	TableRecord   = "table"
	CounterRecord = "counter"
)

// Record is the whole saved state of one table or counter. It replaces the
// record with the same Kind and Key, and deletes it when Value is empty.
//
// Saving states, not changes, means that a checkpoint and the records that a
// durable event writes can be mixed freely: as long as each is queued while its
// counter is locked, the latest is right.
type Record struct {
	Kind       string
	Key, Value []byte
}

// counterFormat leads the value of a counter's record.
const counterFormat = 1

func (t *Table) recordKey(key []byte) []byte {
	return append(binary.AppendUvarint(make([]byte, 0, len(key)+2), t.id), key...)
}

// savedTable is the value of a table's record.
type savedTable struct {
	Spec
	Retired bool `json:"retired,omitzero"`
}

func (t *Table) record(exists bool) Record {
	r := Record{Kind: TableRecord, Key: t.recordKey(nil)}
	if exists {
		r.Value, _ = json.Marshal(savedTable{t.spec, !t.active}) // a Spec has nothing that can fail
	}
	return r
}

func (t *Table) deletion(key string) Record {
	return Record{Kind: CounterRecord, Key: t.recordKey([]byte(key))}
}

// Record is the claim's counter as it stands, for a change that must be on disk
// before its reply. It is false for a counter that is gone.
func (t *Txn) Record(c *Claim) (Record, bool) {
	switch {
	case c.made:
		return c.Table.counterRecord(&c.counter, t.guest), true
	case c.Err != nil || c.counter.state&dropped != 0:
		return Record{}, false
	default:
		return c.Table.counterRecord(&c.counter, c.counter.guest()), true
	}
}

func (t *Table) counterRecord(c *counter, guest Guest) Record {
	c.state |= saved
	history, x := c.meter.marks(&t.window), c.read()
	out := append(make(Key, 0, 64+16*len(history)), counterFormat, byte(c.state&tripped))
	out = out.put(guest.Profile).put(guest.VM)
	for _, n := range []int64{c.max, rateOf(c.meter, c.max), x.lockedUntil, x.since, x.granted, x.grantedUntil} {
		out = binary.AppendVarint(out, n)
	}
	var before int64
	for _, m := range history {
		out, before = binary.AppendVarint(binary.AppendVarint(out, m.at-before), m.amount), m.at
		if t.measure.hasValues() {
			out = binary.BigEndian.AppendUint64(out, m.value)
		}
	}
	return Record{Kind: CounterRecord, Key: t.recordKey(c.key()), Value: out}
}

// ErrNoTable is a counter's record that has outlived its table, and can go.
var ErrNoTable = errors.New("the counter's table no longer exists")

var errDamaged = errors.New("the record is damaged")

// Restore loads one saved record into a store that is not yet in use.
func (s *Store) Restore(r Record) error {
	id, n := binary.Uvarint(r.Key)
	if n <= 0 {
		return errDamaged
	}
	s.lastID = max(s.lastID, id)
	if r.Kind == TableRecord {
		return s.restoreTable(id, r.Value)
	}
	t := s.table(id)
	if t == nil {
		return ErrNoTable
	}
	return s.restoreCounter(t, r.Key[n:], r.Value)
}

// Rewind has [Store.Restore] move every time back by that many nanoseconds, and
// the next checkpoint save every counter.
func (s *Store) Rewind(by int64) {
	s.rewind = by
	s.unsaved.Store(by != 0)
}

// Latest is the time of the latest charge restored. No later use of the store may
// be at an earlier time, or a period that has not begun would not count it.
func (s *Store) Latest() int64 { return s.latest }

func (s *Store) rewound(at int64) int64 {
	if at == Never {
		return at
	}
	return max(at-s.rewind, 0)
}

func (s *Store) table(id uint64) *Table {
	tables := *s.tables.Load()
	if i := slices.IndexFunc(tables, func(t *Table) bool { return t.id == id }); i >= 0 {
		return tables[i]
	}
	return nil
}

func (s *Store) restoreTable(id uint64, value []byte) error {
	var saved savedTable
	if err := json.Unmarshal(value, &saved); err != nil {
		return err
	}
	w, err := newWindow(saved.Window)
	if err != nil {
		return err
	}
	t := newTable(id, saved.Spec, w)
	t.active = !saved.Retired
	s.tables.Store(new(append(*s.tables.Load(), t)))
	return nil
}

func (s *Store) restoreCounter(t *Table, key, value []byte) error {
	if len(value) < 2 || len(key) < 2 {
		return errDamaged
	}
	if value[0] != counterFormat {
		return fmt.Errorf("a counter is in format %d, which a newer Weir wrote", value[0])
	}
	in := decoder{rest: value[2:]}
	guest := Guest{Profile: in.text(), VM: in.text()}
	capacity, rate := in.number(), in.number()
	parts := splitKey(string(key))
	lockedUntil, since, granted, grantedUntil := in.number(), in.number(), in.number(), in.number()
	var history []mark
	for m := (mark{}); len(in.rest) > 0; history = append(history, m) {
		m.at += in.signed()
		m.amount = in.number()
		if t.measure.hasValues() {
			m.value = binary.BigEndian.Uint64(in.take(8))
		}
		in.failed = in.failed || m.at < 0
	}
	if in.failed || len(parts) == 0 {
		return errDamaged
	}
	for i := range history {
		history[i].at = s.rewound(history[i].at)
		s.latest = max(s.latest, history[i].at)
	}
	guest.Corp = parts[0]
	home := s.homeOf(guest.id())
	tag := t.locate(key, tagOf(key), home)
	if !t.parts[tag.shard()].hasRoom(key) {
		return ErrTableFull
	}
	c := t.newCounter(&t.parts[tag.shard()], key, tag, rate, history)
	c.max, c.state = capacity, saved|counterState(value[1])&tripped
	if lockedUntil|since|granted|grantedUntil != 0 {
		*c.write() = extra{lockedUntil: s.rewound(lockedUntil), since: s.rewound(since), granted: granted, grantedUntil: s.rewound(grantedUntil)}
	}
	if t.size.Add(1); t.unowned {
		c.part.guests[c.slot] = unique.Make(guest)
	} else {
		t.keep(c, guest, home, c.expiry(&t.window, 0))
	}
	return nil
}

// decoder reads a record. After a failure it gives zeros.
type decoder struct {
	rest   []byte
	failed bool
}

func (d *decoder) take(n int) []byte {
	if n > len(d.rest) {
		d.rest, d.failed = nil, true
		return make([]byte, 8)
	}
	taken := d.rest[:n]
	d.rest = d.rest[n:]
	return taken
}

func (d *decoder) skip(n int) {
	if n <= 0 {
		n = len(d.rest) + 1
	}
	d.take(n)
}

func (d *decoder) signed() int64 {
	value, n := binary.Varint(d.rest)
	d.skip(n)
	return value
}

func (d *decoder) number() int64 {
	value := d.signed()
	d.failed = d.failed || value < 0
	return value
}

func (d *decoder) text() string {
	size, n := binary.Uvarint(d.rest)
	d.skip(n)
	return string(d.take(int(min(size, 1<<20))))
}

// SavedHold is a [Hold] in a form that can be stored.
type SavedHold struct {
	Table  uint64 `json:"table"`
	Key    []byte `json:"key"`
	Amount int64  `json:"amount"`
	// Since ties a settled hold to its counter as it was between two resets.
	Since int64 `json:"since,omitzero"`
}

// Save returns the hold's stored form. The caller keeps its times.
func (h *Hold) Save() SavedHold {
	return SavedHold{Table: h.table.id, Key: []byte(h.counter.key), Amount: h.amount, Since: h.since}
}

// RestoreHold puts a hold back once the counters are restored. Open holds must
// come in order of expiry; an expiry of zero means that the hold was settled. It
// returns nil if the counter is gone.
func (s *Store) RestoreHold(guest Guest, saved SavedHold, at, expires int64) *Hold {
	t := s.table(saved.Table)
	if t == nil || len(saved.Key) == 0 {
		return nil
	}
	c, found := s.counterOf(t, saved.Key, guest)
	if !found {
		return nil
	}
	h := &Hold{table: t, counter: c.pinWithExtra(), at: at, amount: saved.Amount, expires: expires, since: s.rewound(saved.Since)}
	if expires != 0 {
		h.place()
	} else if saved.Since == 0 && at >= c.read().since {
		// The record does not say, but the counter is older than the call.
		h.since = c.read().since
	}
	return h
}

package engine

import (
	"errors"
	"fmt"
	"hash/maphash"
	"math/bits"
	"slices"
	"sync"
	"time"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
	"github.com/weir/weir/rules"
)

// sequence is a rule's after, tied to the table of its progress.
type sequence struct {
	*rules.After
	progress *limit
	// joined holds, for each part of the key, all the expressions that give it.
	joined [][]*rules.Expr
}

// sequenceLocks make reading progress, deciding and advancing one atomic step. The
// counters' own locks cannot: what is read settles which counters the event claims, and
// one event may have several keys in one table.
type sequenceLocks [64]struct {
	sync.Mutex
	// saved is the latest write of progress, which a repeat of its step waits for too.
	saved *ledger.Commit
}

// afterRun is the part of a [run] that only rules with an after use.
type afterRun struct {
	standings []standing
	// moves are in the order to make them: a rule's until, then its steps from the last.
	moves []move
	locks uint64
}

// standing is how far the key of the judged event had come before it.
type standing struct {
	rule *rule
	key  budgets.Key
	// steps names the events of all the steps. It is nil unless all are reached.
	steps []events.Step
	// lapses is when they no longer will be.
	lapses int64
}

// move is what the event does to one key's progress, if it is admitted.
type move struct {
	rule *rule
	key  budgets.Key
	step int // or clearing
}

const clearing = -1

func newSequence(r *rule) *sequence {
	s := &sequence{After: r.After, progress: &limit{Limit: &rules.Limit{Spec: r.After.Spec}, rule: r, window: r.After.Spec.Window.String()}}
	for part := range s.By {
		s.joined = append(s.joined, s.Joined(part))
	}
	return s
}

// addSequence files a rule under each type of event that it judges or follows.
func (p *policy) addSequence(r *rule) {
	types := slices.Clone(r.Events)
	for _, step := range slices.Concat(r.After.Steps, r.After.Until) {
		types = append(types, step.Events...)
	}
	if slices.Sort(types); p.sequences == nil {
		p.sequences = map[events.Type][]*rule{}
	}
	for _, t := range slices.Compact(types) {
		p.sequences[t] = append(p.sequences[t], r)
	}
}

// gatherProgress finds which rules have had their steps, and which steps the event is.
// Unless the run is dry, it holds those keys still until [run.advance].
func (r *run) gatherProgress() {
	a := &r.after
	for _, rule := range r.policy.sequences[r.ev.Type] {
		if rule.Covers(r.ev) {
			r.noteStanding(rule)
			r.noteMoves(rule)
		}
	}
	for rest := a.locks; rest != 0 && !r.dry; rest &= rest - 1 {
		r.sequenceLocks[bits.TrailingZeros64(rest)].Lock()
	}
	for i := range a.standings {
		if err := r.readStanding(&a.standings[i]); err != nil {
			r.failed(a.standings[i].rule, err)
		}
	}
	for _, m := range a.moves {
		if m.step != clearing {
			r.checkRoom(m)
		}
	}
}

var errShareFull = errors.New("after: the VM's share of keys is full, so other VMs would not see this step (raise max_keys)")

// checkRoom fails the rule for a step that could not be remembered.
func (r *run) checkRoom(m move) {
	hidden := false
	err := r.readProgress(m.rule, m.key, func(claim *budgets.Claim) { hidden = claim.Overflowed() && !m.rule.After.Spec.EndsWithVM() })
	if hidden {
		err = errShareFull
	}
	if err != nil {
		r.failed(m.rule, err)
	}
}

func (r *run) noteStanding(rule *rule) {
	if !slices.Contains(rule.Events, r.ev.Type) {
		return
	}
	if matches, err := rule.Match.Bool(r.ev); !matches && err == nil {
		return
	}
	key, err := r.joinKey(rule, rule.After.By, r.ev)
	if err != nil {
		r.failed(rule, err)
		return
	}
	r.after.standings = append(r.after.standings, standing{rule: rule, key: key})
	r.after.locks |= 1 << r.lockOf(key)
}

func (r *run) noteMoves(rule *rule) {
	for _, until := range rule.After.Until {
		if err := r.noteMove(rule, until, clearing); err != nil {
			r.failed(rule, fmt.Errorf("until: %w", err))
		}
	}
	for i, step := range slices.Backward(rule.After.Steps) {
		if err := r.noteMove(rule, step, i); err != nil {
			r.failed(rule, fmt.Errorf("step %d: %w", i+1, err))
		}
	}
}

func (r *run) noteMove(rule *rule, step *rules.Step, index int) error {
	if !slices.Contains(step.Events, r.ev.Type) {
		return nil
	}
	matches, failure := step.Match.Bool(r.ev)
	if failure != nil {
		// If the event is admitted all the same, it may have been a step, and it clears nothing.
		matches, failure = index != clearing, fmt.Errorf("match: %w", failure)
	}
	if !matches {
		return failure
	}
	key, err := r.joinKey(rule, step.By, r.ev)
	if err != nil {
		return err
	}
	r.after.moves = append(r.after.moves, move{rule, key, index})
	r.after.locks |= 1 << r.lockOf(key)
	return failure
}

// joinKey gives equal values the same key, whichever field they came from. So a value
// is redacted in every way that any of the joined fields would be.
func (r *run) joinKey(rule *rule, by []*rules.Expr, ev *events.SecurityEvent) (budgets.Key, error) {
	key := make(budgets.Key, 0, 64).Start(ev.Corp)
	for i, part := range by {
		value, err := part.Text(ev)
		if err != nil {
			return nil, fmt.Errorf("by: %w", err)
		}
		shown := value
		for _, other := range rule.sequence.joined[i] {
			if other.Sensitive() {
				shown = events.Redact(other.String(), shown)
			}
		}
		key = key.Add(&r.seed, value, shown)
	}
	return key, nil
}

func (r *run) lockOf(key budgets.Key) uint64 {
	return maphash.Bytes(r.spread, key) % uint64(len(r.sequenceLocks))
}

func (s *sequence) claim(key budgets.Key) []budgets.Claim {
	return []budgets.Claim{{Table: s.progress.table, Key: key, Max: int64(len(s.Steps))}}
}

func (r *run) readProgress(rule *rule, key budgets.Key, read func(*budgets.Claim)) error {
	claims := rule.sequence.claim(key)
	txn := r.store.Begin(r.guest(), claims, r.now)
	defer txn.Abandon()
	if err := claims[0].Err; err != nil {
		return fmt.Errorf("after: %w", err)
	}
	read(&claims[0])
	return nil
}

func (r *run) readStanding(s *standing) error {
	return r.readProgress(s.rule, s.key, func(claim *budgets.Claim) {
		if claim.Spent == claim.Max {
			s.steps = s.rule.sequence.reached(claim)
			first := slices.MinFunc(s.steps, func(a, b events.Step) int { return a.Time.Compare(b.Time) })
			s.lapses = first.Time.Add(s.rule.After.Within).UnixNano()
		}
	})
}

// reached names the event of each step. One that is not reached has the zero value.
func (s *sequence) reached(claim *budgets.Claim) []events.Step {
	steps := make([]events.Step, len(s.Steps))
	for i := range steps {
		// A trail ends with its own step, and replaces the shorter ones.
		trail := claim.Trail(i)
		for j, step := range trail {
			steps[i+1-len(trail)+j] = events.Step{Event: step.Event, Time: time.Unix(0, step.At).UTC()}
		}
	}
	return steps
}

// armed returns the standing of a rule that has had all its steps, or nil.
func (r *run) armed(rule *rule) *standing {
	for i := range r.after.standings {
		if s := &r.after.standings[i]; s.rule == rule && s.steps != nil {
			return s
		}
	}
	return nil
}

// mayApply reports whether a rule's after, if it has one, holds for an event other than
// the run's own, or there is no telling.
func (r *run) mayApply(rule *rule, ev *events.SecurityEvent) bool {
	if rule.sequence == nil {
		return true
	}
	key, err := r.joinKey(rule, rule.After.By, ev)
	s := standing{rule: rule, key: key}
	return err != nil || r.readStanding(&s) != nil || s.steps != nil
}

// probeLocks is all that a rule does without its steps: a lock lasts its whole span.
func (r *run) probeLocks(rule *rule, matches bool) {
	if rule.lockOnly != nil {
		r.claim(rule.lockOnly, r.ev, probing)
	} else if rule.Lock > 0 && matches {
		for _, l := range rule.limits {
			// A transaction takes one key of a limit, and usage may already be spending under another.
			if !slices.ContainsFunc(r.checks, func(c check) bool { return c.limit == l && c.role == spending }) {
				r.claim(l, r.ev, probing)
			}
		}
	}
}

// advance makes the moves of an admitted event, and lets the keys go.
func (r *run) advance() {
	for _, m := range r.after.moves {
		// A shadow rule keeps its progress as if it had refused.
		if r.decision.Verdict == events.Allow && (!m.rule.Shadow || !r.refusable() || !r.wouldRefuse(m.rule)) {
			r.makeMove(m)
		}
	}
	for rest := r.after.locks; rest != 0; rest &= rest - 1 {
		r.sequenceLocks[bits.TrailingZeros64(rest)].Unlock()
	}
}

func (r *run) makeMove(m move) {
	claims := m.rule.sequence.claim(m.key)
	txn := r.store.Begin(r.guest(), claims, r.now)
	defer txn.End()
	claim, urgent := &claims[0], false
	switch {
	case claim.Err != nil:
	case m.step != clearing:
		urgent = claim.Reach(m.step, m.rule.After.Ordered, r.ev.ID)
	// An overflow counter has other keys' progress too.
	case claim.Spent > 0 && !claim.Overflowed():
		claim.Reset()
		urgent = true
	}
	lock := &r.sequenceLocks[r.lockOf(m.key)]
	if urgent && r.journal != nil {
		record, _ := txn.Record(claim)
		lock.saved = r.append(ledger.Entry{State: []ledger.State{ledger.State(record)}})
		r.commit = lock.saved
	} else if r.commit == nil {
		r.commit = lock.saved
	}
}

// endJoinedProgress clears the progress of an ended VM that other VMs' events can add to,
// and that the store therefore does not know to be the VM's.
func (r *run) endJoinedProgress() {
	name := budgets.Key(nil).Start(r.ev.Corp).Add(&r.seed, r.ev.VM, r.ev.VM).Values()[0]
	for _, rule := range r.policy.rules {
		s := rule.sequence
		if s == nil || s.Spec.EndsWithVM() {
			continue
		}
		part := slices.IndexFunc(s.joined, func(exprs []*rules.Expr) bool {
			return slices.ContainsFunc(exprs, func(x *rules.Expr) bool { return x.String() == "vm" })
		})
		if part < 0 {
			continue
		}
		for c := range r.store.Counters(s.progress.table, r.now) {
			if c.Guest.Corp == r.ev.Corp && !c.Overflow() && c.Values()[part] == name {
				r.amend(c.Guest, c.Claim(), (*budgets.Claim).Reset)
			}
		}
	}
}

// stepsNeedSize reports whether some step would read the size of an unsized request.
func (r *run) stepsNeedSize() bool {
	reads := func(s *rules.Step) bool { return s.Reads("http.bytes") }
	return slices.ContainsFunc(r.policy.sequences[r.ev.Type], func(rule *rule) bool {
		return rule.Covers(r.ev) && (slices.ContainsFunc(rule.After.Steps, reads) || slices.ContainsFunc(rule.After.Until, reads))
	})
}

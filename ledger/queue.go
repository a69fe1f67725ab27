package ledger

// Bounds on the queue, in the estimated bytes of [Entry.size]. The entry that
// crosses a bound is the last one admitted, so a large checkpoint is not
// refused by an empty queue.
const (
	maxQueued = 64 << 20
	// maxQueuedVital is the bound for entries with calls, asks or actions, which
	// a flood of detections must not crowd out.
	maxQueuedVital = 128 << 20
	// maxEntry also keeps every value below what SQLite can store.
	maxEntry = 512 << 20
	// maxGroup ends a transaction, so that a backlog is written in steps.
	maxGroup = 4 << 20
)

// group is the entries of one transaction.
type group struct {
	entries []Entry
	bytes   int64
	// taken is set once the writer has the group. No entry joins it after that.
	taken bool
	// commit is nil when nobody waits for the group.
	commit *Commit
}

// queue is the groups that are not yet on disk, oldest first.
type queue struct {
	groups  []*group
	entries int64
	bytes   int64
}

func (q *queue) admits(e *Entry, size int64) bool {
	bound := int64(maxQueued)
	if len(e.Calls)+len(e.Asks)+len(e.Actions) > 0 {
		bound = maxQueuedVital
	}
	return q.bytes < bound && size <= maxEntry
}

func (q *queue) push(e Entry, size int64) {
	last := q.last()
	if last == nil || last.taken || last.bytes >= maxGroup {
		last = new(group)
		q.groups = append(q.groups, last)
	}
	last.entries = append(last.entries, e)
	last.bytes += size
	q.entries++
	q.bytes += size
}

func (q *queue) last() *group {
	if len(q.groups) == 0 {
		return nil
	}
	return q.groups[len(q.groups)-1]
}

// lastCommit returns a Commit that succeeds when all that is queued now is on disk.
func (q *queue) lastCommit() *Commit {
	last := q.last()
	if last == nil {
		return nil
	}
	if last.commit == nil {
		last.commit = &Commit{done: make(chan struct{})}
	}
	return last.commit
}

// take returns the oldest group's entries, which stay queued until pop.
func (q *queue) take() []Entry {
	if len(q.groups) == 0 {
		return nil
	}
	q.groups[0].taken = true
	return q.groups[0].entries
}

// pop removes the oldest group and returns its Commit for the caller to finish.
func (q *queue) pop() *Commit {
	first := q.groups[0]
	q.groups[0], q.groups = nil, q.groups[1:]
	q.entries -= int64(len(first.entries))
	q.bytes -= first.bytes
	return first.commit
}

// detach returns every group's Commit for the caller to finish, and keeps the entries.
func (q *queue) detach() []*Commit {
	commits := make([]*Commit, len(q.groups))
	for i, g := range q.groups {
		commits[i], g.commit = g.commit, nil
	}
	return commits
}

package ledger

// Metrics reports each figure under the name that /metrics gives it.
func (s Stats) Metrics(counter, gauge func(name, help string, value int64)) {
	gauge("weir_ledger_queued", "Entries not yet on disk.", s.Queued)
	counter("weir_ledger_committed_total", "Entries written.", s.Committed)
	counter("weir_ledger_dropped_total", "Entries dropped because the queue was full.", s.Dropped)
	counter("weir_ledger_failures_total", "Failed attempts to write.", s.Failures)
}

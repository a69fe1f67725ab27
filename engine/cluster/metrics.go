package cluster

// Metrics reports each figure under the name that /metrics gives it.
func (s Stats) Metrics(counter, gauge func(name, help string, value int64)) {
	gauge("weir_journal_backlog_bytes", "Bytes that have yet to reach the journal's stream.", int64(s.Backlog))
	counter("weir_journal_spared_total", "Messages written to the spare stream.", int64(s.Spared))
}

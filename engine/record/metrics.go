package record

// Metrics reports each figure under the name that /metrics gives it.
func (s Stats) Metrics(counter, gauge func(name, help string, value int64)) {
	gauge("weir_record_queued", "Events not yet in the recording.", s.Queued)
	counter("weir_record_written_total", "Events recorded.", s.Written)
	counter("weir_record_dropped_total", "Events lost to a full queue or a failed write.", s.Dropped)
}

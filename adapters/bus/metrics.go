package bus

// Metrics reports each figure under the name that /metrics gives it.
func (s SettleStats) Metrics(counter, gauge func(name, help string, value int64)) {
	gauge("weir_settlements_pending", "Settlements not yet on the engine's disk.", int64(s.Pending))
	counter("weir_settlements_dropped_total", "Settlements given up, whose holds become estimates.", int64(s.Dropped))
}

package guard

// Metrics reports each figure under the name that /metrics gives it.
func (s Stats) Metrics(counter, gauge func(name, help string, value int64)) {
	counter("weir_guard_requests_total", "Requests to the guard.", int64(s.Requests))
	counter("weir_guard_denied_total", "Inbound requests and messages that were refused.", int64(s.Denied))
	counter("weir_guard_overloaded_total", "Refusals because too much was open or buffered.", int64(s.Overloaded))
	counter("weir_guard_upstream_failures_total", "Requests that the application did not answer.", int64(s.UpstreamFailures))
	gauge("weir_guard_in_flight", "Requests and WebSockets open now.", s.InFlight)
	gauge("weir_guard_buffered_bytes", "Bytes of bodies and messages held now.", s.BufferedBytes)
}

package model

// Metrics reports each figure under the name that /metrics gives it.
func (s Stats) Metrics(counter, gauge func(name, help string, value int64)) {
	counter("weir_model_requests_total", "Requests to the model adapter.", int64(s.Requests))
	counter("weir_model_refused_total", "Requests refused by the engine, from an unknown guest, or on an unmetered route.", int64(s.Refused))
	counter("weir_model_invalid_total", "Requests that were malformed, ambiguous or too large.", int64(s.Invalid))
	counter("weir_model_unmetered_total", "Requests that spent unmetered, as the operator allows.", int64(s.Unmetered))
	counter("weir_model_estimated_total", "Calls settled without the provider's own figures.", int64(s.Estimated))
	counter("weir_model_unsettled_total", "Settlements that found the queue full.", int64(s.Unsettled))
	counter("weir_model_upstream_failures_total", "Requests that got no reply, or part of one.", int64(s.UpstreamFailures))
	counter("weir_model_overloaded_total", "Requests refused because too much was in flight.", int64(s.Overloaded))
	counter("weir_model_connections_refused_total", "Connections closed for being too many.", int64(s.ConnectionsRefused))
	gauge("weir_model_in_flight", "Requests open now.", int64(s.InFlight))
	gauge("weir_model_connections", "Guests' connections open now.", int64(s.Connections))
	gauge("weir_model_body_bytes", "Bytes of request bodies in memory now.", s.BodyBytes)
	gauge("weir_model_remembered_guests", "Guests whose counted input is remembered, to tighten their holds.", int64(s.Remembered))
}

package http

// Metrics reports each figure under the name that /metrics gives it.
func (s Stats) Metrics(counter, gauge func(name, help string, value int64)) {
	counter("weir_http_requests_total", "Requests to the HTTP proxy, CONNECT and those in tunnels included.", int64(s.Requests))
	counter("weir_http_refused_total", "Requests refused by the engine, or from an unknown guest.", int64(s.Refused))
	counter("weir_http_guarded_total", "Requests for a private address or one of Weir's listeners.", int64(s.Guarded))
	counter("weir_http_misdirected_total", "TLS names and Host headers that differed from their tunnel.", int64(s.Misdirected))
	counter("weir_http_invalid_total", "Requests and tunnels that were malformed, too large or too slow.", int64(s.Invalid))
	counter("weir_http_overloaded_total", "Requests refused because too much was in flight.", int64(s.Overloaded))
	counter("weir_http_upstream_failures_total", "Requests whose upstream was not found or gave no reply.", int64(s.UpstreamFailures))
	counter("weir_http_connections_refused_total", "Connections closed for being too many.", int64(s.ConnectionsRefused))
	counter("weir_http_connections_silent_total", "Connections closed for passing nothing.", int64(s.ConnectionsSilent))
	counter("weir_http_model_requests_total", "Requests handed on to be metered.", int64(s.Models.Requests))
	counter("weir_http_model_refused_total", "Model calls refused by the engine, or on an unmetered route.", int64(s.Models.Refused))
	counter("weir_http_model_invalid_total", "Model calls that were malformed, ambiguous or too large.", int64(s.Models.Invalid))
	counter("weir_http_model_upstream_failures_total", "Model calls that got no reply, or part of one.", int64(s.Models.UpstreamFailures))
	counter("weir_http_model_unmetered_total", "Requests that spent unmetered, as the operator allows.", int64(s.Models.Unmetered))
	counter("weir_http_model_estimated_total", "Calls settled without the provider's own figures.", int64(s.Models.Estimated))
	counter("weir_http_model_unsettled_total", "Settlements that found the queue full.", int64(s.Models.Unsettled))
	counter("weir_http_model_overloaded_total", "Model calls refused because too much was in flight.", int64(s.Models.Overloaded))
	gauge("weir_http_in_flight", "Requests, opaque tunnels and websockets open now.", int64(s.InFlight))
	gauge("weir_http_connections", "Guests' connections open now.", int64(s.Connections))
	gauge("weir_http_spooled_bytes", "Room taken by bodies that are held before they are forwarded.", s.SpooledBytes)
	gauge("weir_http_model_body_bytes", "Bytes of model requests in memory now.", s.Models.BodyBytes)
	gauge("weir_http_certificates", "Certificates in the CA's cache.", int64(s.Certificates))
}

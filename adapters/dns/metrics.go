package dns

// Metrics reports each figure under the name that /metrics gives it.
func (s Stats) Metrics(counter, gauge func(name, help string, value int64)) {
	counter("weir_dns_queries_total", "DNS messages received.", int64(s.Queries))
	counter("weir_dns_refused_total", "Queries refused by the engine, or from an unknown guest.", int64(s.Refused))
	counter("weir_dns_invalid_total", "DNS messages that are never forwarded.", int64(s.Invalid))
	counter("weir_dns_upstream_failures_total", "Queries that the upstream did not answer.", int64(s.UpstreamFailures))
	counter("weir_dns_overloaded_total", "Queries refused because too many were in flight.", int64(s.Overloaded))
	counter("weir_dns_connections_refused_total", "TCP connections closed for being too many.", int64(s.ConnectionsRefused))
	gauge("weir_dns_in_flight", "Queries being decided or forwarded.", int64(s.InFlight))
	gauge("weir_dns_connections", "TCP connections open now.", int64(s.Connections))
}

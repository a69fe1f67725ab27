package busserver

// Metrics reports each figure under the name that /metrics gives it.
func (s Stats) Metrics(counter, gauge func(name, help string, value int64)) {
	gauge("weir_bus_queued", "Requests not yet answered.", int64(s.Queued))
	counter("weir_bus_requests_total", "Messages received.", int64(s.Requests))
	counter("weir_bus_overloaded_total", "Requests refused because a queue was full.", int64(s.Overloaded))
	counter("weir_bus_passed_total", "Requests left to another engine of the cluster.", int64(s.Passed))
	counter("weir_bus_dropped_total", "Messages that the NATS client discarded.", int64(s.Dropped))
	counter("weir_bus_replies_failed_total", "Replies that could not be sent.", int64(s.RepliesFailed))
	counter("weir_bus_feed_dropped_total", "Detections and asks missing from the live feeds.", int64(s.FeedDropped))
}

package webhook

import "time"

// Metrics reports each figure under the name that /metrics gives it.
func (s Stats) Metrics(counter, gauge func(name, help string, value int64)) {
	gauge("weir_webhook_pending", "Detections and asks not yet delivered.", s.Pending)
	gauge("weir_webhook_lag_seconds", "The age of the oldest delivery still to come.", int64(s.Lag/time.Second))
	counter("weir_webhook_delivered_total", "Deliveries that the receiver accepted.", s.Delivered)
	counter("weir_webhook_failures_total", "Failed attempts to deliver.", s.Failures)
	counter("weir_webhook_skipped_total", "Deliveries given up on.", s.Skipped)
}

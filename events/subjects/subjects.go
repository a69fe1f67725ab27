// Package subjects names the NATS subjects that events and decisions travel on,
// for the client and the engine alike.
package subjects

import "strings"

// Root starts every subject of Weir's.
const Root = "weir.v1."

// Each of these starts a subject, and its comment gives the rest.
const (
	Decide     = Root + "decide."     // <corp>.<origin>
	Wait       = Root + "wait."       // <corp>.<origin>
	Detections = Root + "detections." // <corp>.<severity>
	Asks       = Root + "asks."       // <corp>
	Admin      = Root + "admin."      // <operation>
	Journal    = Root + "journal."    // <partition>
	Spare      = Root + "spare."      // <partition>
)

// InPartition is where one partition's engine takes a subject, or the start of
// one. Without a partition, that is the subject itself.
func InPartition(partition, subject string) string {
	if partition == "" {
		return subject
	}
	return Root + "part." + partition + "." + strings.TrimPrefix(subject, Root)
}

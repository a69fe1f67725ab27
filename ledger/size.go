package ledger

import "github.com/weir/weir/events"

const (
	// rowBytes stands for a row's structs and short fields, and pieceBytes for
	// the headers of a piece of state, a label or an argument.
	rowBytes   = 1024
	pieceBytes = 64
	// maxValues bounds the walk of a tool call's arguments. A redacted event
	// has far fewer.
	maxValues = 1024
)

// size estimates the memory that an entry holds. It is zero only for an empty one.
func (e *Entry) size() int64 {
	n := rowBytes * (len(e.Detections) + len(e.Calls) + len(e.Asks) + len(e.Actions))
	for i := range e.Detections {
		d := &e.Detections[i]
		n += len(d.Reason) + len(d.Error) + mapSize(d.Key) + eventSize(d.Event)
	}
	for i := range e.Asks {
		n += len(e.Asks[i].Reason) + eventSize(e.Asks[i].Event)
	}
	for _, action := range e.Actions {
		n += mapSize(action.Detail)
	}
	for _, piece := range e.State {
		n += pieceBytes + len(piece.Key) + len(piece.Value)
	}
	return int64(n)
}

func eventSize(e *events.SecurityEvent) int {
	if e == nil {
		return 0
	}
	n := mapSize(e.Labels)
	switch {
	case e.DNS != nil:
		n += len(e.DNS.QName)
	case e.HTTP != nil:
		n += len(e.HTTP.Host) + len(e.HTTP.Path) + len(e.HTTP.RawPath) + len(e.HTTP.Query)
	case e.MCP != nil:
		room := maxValues
		n += valueSize(e.MCP.Arguments, &room)
	}
	return n
}

func mapSize(m map[string]string) (n int) {
	for name, value := range m {
		n += pieceBytes + len(name) + len(value)
	}
	return n
}

func valueSize(value any, room *int) int {
	n := pieceBytes
	if *room--; *room < 0 {
		return n
	}
	switch value := value.(type) {
	case string:
		n += len(value)
	case []any:
		for _, item := range value {
			n += valueSize(item, room)
		}
	case map[string]any:
		for name, member := range value {
			n += len(name) + valueSize(member, room)
		}
	}
	return n
}

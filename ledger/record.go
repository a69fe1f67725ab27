package ledger

import (
	"math"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/weir/weir/events"
)

const unencodable = "[unencodable]"

var (
	// Bytes that are not UTF-8 become U+FFFD, which can make two names the same.
	recordOptions = json.JoinOptions(json.Deterministic(true), jsontext.AllowInvalidUTF8(true), jsontext.AllowDuplicateNames(true))
	// nearestOptions also gives the nearest value that JSON has for a number or a
	// time. It is slower, so it only runs on what recordOptions refuses.
	nearestOptions = json.JoinOptions(recordOptions, json.WithMarshalers(json.JoinMarshalers(
		json.MarshalToFunc(func(enc *jsontext.Encoder, n float64) error {
			if math.IsNaN(n) {
				return enc.WriteToken(jsontext.Null)
			}
			return enc.WriteToken(jsontext.Float(min(max(n, -math.MaxFloat64), math.MaxFloat64)))
		}),
		json.MarshalToFunc(func(enc *jsontext.Encoder, t time.Time) error {
			return enc.WriteToken(jsontext.String(time.Unix(0, nanos(t)).UTC().Format(time.RFC3339Nano)))
		}),
	)))
)

// encode returns a row's record. It cannot fail, since one bad row would stop
// the whole journal: it gives up as little of the value as it must. event
// points to the row's event field, which it may replace, or is nil.
func encode[T events.Detection | Call | Ask | Action](row *T, event **events.SecurityEvent) string {
	record, err := json.Marshal(row, recordOptions)
	if err != nil {
		record, err = json.Marshal(row, nearestOptions)
	}
	if err != nil && event != nil && *event != nil && (*event).MCP != nil {
		*event = withoutArguments(**event)
		record, err = json.Marshal(row, nearestOptions)
	}
	if err != nil {
		return `{"error":"` + unencodable + `"}`
	}
	return string(record)
}

// withoutArguments drops the only part of an event whose types are free.
func withoutArguments(e events.SecurityEvent) *events.SecurityEvent {
	e.MCP = new(*e.MCP)
	e.MCP.Arguments = map[string]any{"…": unencodable}
	return &e
}

// decode reads a record. It ignores fields that a later release added.
func decode[T any](record []byte) (row T, err error) {
	err = json.Unmarshal(record, &row, recordOptions)
	return row, err
}

// nanos is t in Unix nanoseconds, or the nearest time that those can hold.
func nanos(t time.Time) int64 { return int64(t.Sub(time.Unix(0, 0))) }

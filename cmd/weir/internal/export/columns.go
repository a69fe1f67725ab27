package export

import (
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/weir/weir/cmd/weir/internal/listing"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

type (
	detection = events.Detection
	call      = ledger.Call
)

// DetectionColumns are named as the fields of a detection's JSON.
var DetectionColumns = []Column[detection]{
	integer("seq", func(d detection) int64 { return d.Seq }),
	instant("time", func(d detection) time.Time { return d.Time }),
	text("corp", func(d detection) string { return d.Corp }),
	text("profile", func(d detection) string { return d.Profile }),
	text("vm", func(d detection) string { return d.VM }),
	text("rule", func(d detection) string { return d.Rule }),
	text("revision", func(d detection) string { return d.Revision }),
	text("severity", func(d detection) string { return string(d.Severity) }),
	text("action", func(d detection) string { return string(d.Action) }),
	text("verdict", func(d detection) string { return string(d.Verdict) }),
	integer("count", func(d detection) int64 { return d.Count }),
	boolean("first", func(d detection) bool { return d.First }),
	boolean("shadow", func(d detection) bool { return d.Shadow }),
	boolean("locked", func(d detection) bool { return d.Locked }),
	boolean("waived", func(d detection) bool { return d.Waived }),
	text("key", func(d detection) string { return jsonText(d.Key) }),
	ofLimit(text("limit", func(d detection) string { return d.Limit })),
	ofLimit(text("measure", func(d detection) string { return d.Measure })),
	ofLimit(decimal("current", func(d detection) float64 { return d.Current })),
	ofLimit(decimal("amount", func(d detection) float64 { return d.Amount })),
	ofLimit(decimal("max", func(d detection) float64 { return d.Max })),
	ofLimit(text("window", func(d detection) string { return d.Window })),
	text("reason", func(d detection) string { return d.Reason }),
	text("error", func(d detection) string { return d.Error }),
	text("tags", func(d detection) string { return strings.Join(d.Tags, ",") }),
	text("event_id", func(d detection) string { return d.EventID }),
	text("event", func(d detection) string { return jsonText(d.Event) }),
}

// CallColumns are named as the fields of a call's JSON.
var CallColumns = []Column[call]{
	instant("time", func(c call) time.Time { return c.Time }),
	text("corp", func(c call) string { return c.Corp }),
	text("profile", func(c call) string { return c.Profile }),
	text("vm", func(c call) string { return c.VM }),
	text("call", func(c call) string { return c.Call }),
	text("user", func(c call) string { return c.User }),
	text("credential", func(c call) string { return c.Credential }),
	text("provider", func(c call) string { return c.Provider }),
	text("name", func(c call) string { return c.Name }),
	text("status", func(c call) string { return string(c.Status) }),
	integer("input_tokens", func(c call) int64 { return c.InputTokens }),
	integer("output_tokens", func(c call) int64 { return c.OutputTokens }),
	integer("cache_read_tokens", func(c call) int64 { return c.CacheReadTokens }),
	integer("cache_write_tokens", func(c call) int64 { return c.CacheWriteTokens }),
	{"cost_usd", func(c call) string { return c.Cost.String() }},
	boolean("estimated", func(c call) bool { return c.Estimated }),
	boolean("unknown_model", func(c call) bool { return c.UnknownModel }),
	boolean("subscription", func(c call) bool { return c.Subscription }),
}

func integer[T any](title string, value func(T) int64) Column[T] {
	return Column[T]{title, func(row T) string { return strconv.FormatInt(value(row), 10) }}
}

func decimal[T any](title string, value func(T) float64) Column[T] {
	return Column[T]{title, func(row T) string { return strconv.FormatFloat(value(row), 'f', -1, 64) }}
}

func boolean[T any](title string, value func(T) bool) Column[T] {
	return Column[T]{title, func(row T) string { return strconv.FormatBool(value(row)) }}
}

func instant[T any](title string, value func(T) time.Time) Column[T] {
	return Column[T]{title, func(row T) string { return value(row).UTC().Format(time.RFC3339Nano) }}
}

// ofLimit leaves a column empty for a rule without a limit.
func ofLimit(column Column[detection]) Column[detection] {
	return Column[detection]{column.title, func(d detection) string {
		if d.Figures == nil {
			return ""
		}
		return column.cell(d)
	}}
}

// jsonText is a value that was read from JSON, as JSON again.
func jsonText(value any) string {
	data, _ := json.Marshal(value, json.Deterministic(true), jsontext.AllowInvalidUTF8(true))
	return listing.SafeJSON(string(data))
}

package events

import (
	"bytes"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// writer writes the common shapes of events and decisions without reflection,
// byte for byte as the JSON library would. At anything unusual it gives up, and
// the library writes the whole value.
type writer struct {
	out    []byte
	failed bool
}

// name starts a member whose name needs no escapes.
func (w *writer) name(name string) {
	w.out = append(append(append(w.separated(), '"'), name...), '"', ':')
}

// separated is the output with a comma, unless an object's first member is to follow.
func (w *writer) separated() []byte {
	if w.out[len(w.out)-1] == '{' {
		return w.out
	}
	return append(w.out, ',')
}

func (w *writer) quote(text string) {
	if plainPrefix(text) < len(text) {
		var err error
		w.out, err = jsontext.AppendQuote(w.out, text)
		w.failed = w.failed || err != nil
		return
	}
	w.out = append(append(append(w.out, '"'), text...), '"')
}

func (w *writer) open(name string) {
	w.name(name)
	w.out = append(w.out, '{')
}

func (w *writer) close() { w.out = append(w.out, '}') }

// always writes a string member. The other methods leave out a zero value, except
// for number.
func (w *writer) always(name, value string) {
	w.name(name)
	w.quote(value)
}

func (w *writer) text(name, value string) {
	if value != "" {
		w.always(name, value)
	}
}

func (w *writer) whole(name string, value int64) {
	if value != 0 {
		w.name(name)
		w.out = strconv.AppendInt(w.out, value, 10)
	}
}

func (w *writer) number(name string, value float64) {
	w.name(name)
	switch {
	case value >= 0 && value < 1e15 && value == math.Trunc(value) && !math.Signbit(value):
		w.out = strconv.AppendInt(w.out, int64(value), 10)
	case value >= 1e-6 && value < 1e15:
		w.out = strconv.AppendFloat(w.out, value, 'f', -1, 64)
	default:
		w.failed = true
	}
}

func (w *writer) flag(name string, value bool) {
	if value {
		w.name(name)
		w.out = append(w.out, "true"...)
	}
}

func (w *writer) time(name string, value time.Time) {
	if value.IsZero() {
		return
	}
	if value.Location() != time.UTC || value.Unix() < 0 || value.Unix() > 1<<36 {
		w.failed = true
		return
	}
	year, month, day := value.Date()
	seconds, text := uint(value.Unix()), []byte(`"0000-00-00T00:00:00.000000000`)
	putDigits(text[:5], uint(year))
	putDigits(text[:8], uint(month))
	putDigits(text[:11], uint(day))
	putDigits(text[:14], seconds/3600%24)
	putDigits(text[:17], seconds/60%60)
	putDigits(text[:20], seconds%60)
	putDigits(text, uint(value.Nanosecond()))
	w.name(name)
	w.out = append(append(w.out, bytes.TrimSuffix(bytes.TrimRight(text, "0"), []byte("."))...), 'Z', '"')
}

// putDigits writes n over the zeros at the end of text.
func putDigits(text []byte, n uint) {
	for i := len(text) - 1; n > 0; i, n = i-1, n/10 {
		text[i] = '0' + byte(n%10)
	}
}

func (w *writer) stringMap(name string, values map[string]string) {
	if len(values) == 0 {
		return
	}
	keys := make([]string, 0, 8)
	for key := range values {
		keys = append(keys, key)
	}
	slices.Sort(keys)
	w.open(name)
	for _, key := range keys {
		w.out = w.separated()
		w.quote(key)
		w.out = append(w.out, ':')
		w.quote(values[key])
	}
	w.close()
}

// AppendJSON appends the event as one line of JSON, without a line ending. It
// fails for text that is not UTF-8, and for arguments that JSON cannot hold.
func (e *SecurityEvent) AppendJSON(dst []byte) ([]byte, error) {
	w := writer{out: append(dst, '{'), failed: e.WS != nil || e.MCP != nil || e.Model != nil || e.Signal != nil}
	if !w.failed {
		w.event(e)
	}
	if !w.failed {
		return w.out, nil
	}
	data, err := json.Marshal(e, json.Deterministic(true))
	return append(dst, data...), err
}

func (w *writer) event(e *SecurityEvent) {
	w.always("type", string(e.Type))
	w.text("id", e.ID)
	w.time("time", e.Time)
	w.text("corp", e.Corp)
	w.text("profile", e.Profile)
	w.text("vm", e.VM)
	w.text("user", e.User)
	w.text("client_ip", e.ClientIP)
	w.text("credential", e.Credential)
	w.stringMap("labels", e.Labels)
	w.text("origin", e.Origin)
	if d := e.DNS; d != nil {
		w.open("dns")
		w.always("qname", d.QName)
		w.text("qtype", d.QType)
		w.text("domain", d.Domain)
		w.text("subdomain", d.Subdomain)
		w.text("search", d.Search)
		w.close()
	}
	if h := e.HTTP; h != nil {
		w.open("http")
		w.text("method", h.Method)
		w.text("host", h.Host)
		w.whole("port", h.Port)
		w.text("path", h.Path)
		w.text("query", h.Query)
		w.whole("bytes", h.Bytes)
		w.text("domain", h.Domain)
		w.flag("unsized", h.Unsized)
		w.text("raw_path", h.RawPath)
		w.text("body", h.Body)
		w.close()
	}
	if p := e.Plugin; p != nil {
		w.open("plugin")
		w.text("name", p.Name)
		w.text("operation", p.Operation)
		w.close()
	}
	if n := e.Net; n != nil {
		w.open("net")
		w.text("host", n.Host)
		w.whole("port", n.Port)
		w.whole("sent", n.Sent)
		w.whole("received", n.Received)
		w.text("domain", n.Domain)
		w.close()
	}
	w.close()
}

var writing = json.JoinOptions(json.Deterministic(true), jsontext.AllowInvalidUTF8(true))

// AppendJSON appends the decision as one line of JSON, without a line ending.
func (d *Decision) AppendJSON(dst []byte) []byte {
	w := writer{out: append(dst, '{'), failed: len(d.Levels) > 0 || d.Response != nil}
	if w.decision(d); !w.failed {
		return w.out
	}
	// The copy keeps every caller's decision from having to live on the heap.
	data, err := json.Marshal(new(*d), writing)
	if err != nil {
		return new(Refusal(err)).AppendJSON(dst)
	}
	return append(dst, data...)
}

func (w *writer) decision(d *Decision) {
	w.text("event", d.Event)
	w.always("verdict", string(d.Verdict))
	w.text("reason", d.Reason)
	w.whole("retry_after_ms", d.RetryAfterMS)
	w.flag("in_flight", d.InFlight)
	w.flag("needs_size", d.NeedsSize)
	w.flag("needs_body", d.NeedsBody)
	w.text("ask", d.Ask)
	w.whole("max_output_tokens", d.MaxOutputTokens)
	w.whole("max_tool_uses", d.MaxToolUses)
	w.flag("unknown_model", d.UnknownModel)
	if q := &d.Quota; q.Rule != "" {
		w.open("quota")
		w.always("rule", q.Rule)
		w.number("limit", q.Limit)
		w.number("remaining", q.Remaining)
		w.time("reset", q.Reset)
		w.close()
	} else if *q != (Quota{}) {
		w.failed = true
	}
	if len(d.Matches) > 0 {
		w.name("matches")
		for i, separator := 0, byte('['); i < len(d.Matches); i, separator = i+1, ',' {
			w.out = append(w.out, separator, '{')
			w.match(&d.Matches[i])
		}
		w.out = append(w.out, ']')
	}
	w.text("error", d.Error)
	w.close()
}

func (w *writer) match(m *Match) {
	w.failed = w.failed || len(m.After) > 0
	w.always("rule", m.Rule)
	w.always("action", string(m.Action))
	w.always("severity", string(m.Severity))
	w.stringMap("key", m.Key)
	if f := m.Figures; f != nil {
		w.text("limit", f.Limit)
		w.always("measure", f.Measure)
		if w.number("current", f.Current); f.Held != 0 {
			w.number("held", f.Held)
		}
		w.number("amount", f.Amount)
		w.number("max", f.Max)
		w.text("window", f.Window)
		if w.flag("overflow", f.Overflow); f.WarnAt != 0 {
			w.number("warn_at", f.WarnAt)
		}
	}
	w.name("first")
	w.out = strconv.AppendBool(w.out, m.First)
	w.flag("locked", m.Locked)
	w.flag("shadow", m.Shadow)
	w.flag("waived", m.Waived)
	w.text("error", m.Error)
	w.close()
}

package wire

import (
	"bytes"
	"cmp"
	"math"
	"net/http"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json"
	jsonv1 "github.com/go-json-experiment/json/v1"

	"github.com/weir/weir/adapters/model/internal/eventstream"
	"github.com/weir/weir/adapters/model/internal/jsonscan"
	"github.com/weir/weir/adapters/model/internal/sse"
	"github.com/weir/weir/events"
)

const (
	bytesPerToken = 4
	errorPath     = "error"
)

// reading is what a reply has shown so far.
type reading struct {
	// usage is the provider's latest report.
	usage events.Model
	// final says that no later report is due.
	final bool
	// ended says that the reply has nothing more to say.
	ended bool
	// text is the bytes of output seen, and textReported those before the latest report.
	text, textReported int64
	// counted says that the provider has reported usage, if only zeros.
	counted bool
	// billed says that the report is the bill itself, however it compares with the text.
	billed bool
	// began says that there has been output of some kind other than text.
	began bool
	// failed says that the provider has reported an error.
	failed bool
	id     string
}

// report takes the provider's latest counts.
func (r *reading) report(usage events.Model) {
	r.usage, r.textReported, r.counted = usage, r.text, true
}

// bill takes counts that are the last word.
func (r *reading) bill(usage events.Model) {
	r.report(usage)
	r.final, r.billed = true, true
}

// reader follows the replies of one format.
type reader interface {
	// value is given each value that the format's paths capture.
	value(r *reading, path string, value []byte)
	// end is called after each event, or after the whole of a plain reply.
	end(r *reading)
}

// doneReader is a reader to which the event [DONE] means more than the end.
type doneReader interface{ done(r *reading) }

// headerReader is a reader to which the header of a reply says something.
type headerReader interface {
	header(r *reading, header http.Header)
}

type framingKind int

const (
	undecided framingKind = iota
	plainJSON
	eventStream
	binaryStream
)

// Meter reads a successful reply as it passes, in fixed memory. It tells JSON
// from either kind of event stream by the first byte, since content types are not reliable.
type Meter struct {
	reading
	request *Request
	reader  reader
	kind    framingKind
	scanner *jsonscan.Scanner
	events  sse.Parser
	frames  eventstream.Parser
	// head is the start of the current event's data.
	head   []byte
	editor *sse.Editor
	edited []byte
}

// NewMeter returns a meter for the reply to r.
func (r *Request) NewMeter() *Meter {
	m := &Meter{request: r, reader: r.api.reader(r)}
	m.scanner, m.events.Handler = jsonscan.New(r.api.paths(), (*listener)(m)), (*listener)(m)
	m.frames.Handle = (*listener)(m).message
	if r.hidesUsage {
		m.editor = &sse.Editor{Edit: hideUsage}
	}
	return m
}

// Header meters the reply's header, before any of its body.
func (m *Meter) Header(header http.Header) {
	if reader, is := m.reader.(headerReader); is {
		reader.header(&m.reading, header)
	}
}

// Pass meters the next piece of the decoded reply, and returns the bytes to relay
// for it, which are valid until the next call. Last marks the last piece.
func (m *Meter) Pass(p []byte, last bool) []byte {
	content := p
	if m.kind == undecided {
		for len(content) > 0 && strings.IndexByte(" \t\r\n\xef\xbb\xbf", content[0]) >= 0 {
			content = content[1:]
		}
		if len(content) == 0 {
			return p
		}
		switch content[0] {
		case '{', '[':
			m.kind = plainJSON
		case 0:
			m.kind = binaryStream
		default:
			m.kind = eventStream
		}
	}
	switch m.kind {
	case plainJSON:
		m.scanner.Scan(content)
		return p
	case binaryStream:
		m.frames.Parse(content)
		return p
	}
	if m.events.Parse(content); m.editor == nil {
		return p
	}
	m.edited = m.editor.Append(append(m.edited[:0], p[:len(p)-len(content)]...), content)
	if last {
		m.edited = m.editor.Flush(m.edited)
	}
	return m.edited
}

// Edits reports whether the bytes to relay may differ from those received.
func (m *Meter) Edits() bool { return m.editor != nil }

// Ended reports whether a client that has the bytes so far would take the reply as over.
func (m *Meter) Ended() bool { return m.ended }

// ID is the provider's name for the reply, if it has given one.
func (m *Meter) ID() string {
	if !validName(m.id) {
		return ""
	}
	return m.id
}

// Usage returns what the call used. Where the provider has not said, it is an
// estimate with at most held output tokens, and with unseen more than the text shows.
func (m *Meter) Usage(held, unseen int64) events.Model {
	u, worst := m.usage, &m.request.Worst
	if u.Name = strings.TrimPrefix(u.Name, "models/"); !validName(u.Name) {
		u.Name = ""
	}
	// Where the reply is silent, a dearer service that was asked for was given.
	if u.ServiceTier = label(u.ServiceTier); u.ServiceTier == "" && worst.ServiceTier != "flex" {
		u.ServiceTier = worst.ServiceTier
	}
	u.Region, u.Subscription = cmp.Or(label(u.Region), worst.Region), worst.Subscription
	switch empty := u.InputTokens+u.OutputTokens == 0 && m.text == 0 && !m.began; {
	case m.billed && u.InputTokens+u.OutputTokens > 0:
	case m.billed, empty && (m.failed || m.counted && (m.final || m.ended) && !m.request.api.inputOnly && !m.request.Background):
		u.Cost = cmp.Or(u.Cost, new(events.USD))
	case !m.final || u.InputTokens == 0 || u.OutputTokens == 0 && (m.text > 0 || m.request.Background && !m.failed):
		m.estimate(&u, held, unseen)
	}
	nest(&u)
	return u
}

func (m *Meter) estimate(u *events.Model, held, unseen int64) {
	u.Estimated, u.Parts = true, nil
	if !m.final || u.Cost != nil && *u.Cost == 0 {
		u.Cost = nil
	}
	if u.InputTokens == 0 {
		u.InputTokens, u.InputAudioTokens = m.request.shown, m.request.Worst.InputAudioTokens
	}
	if m.request.api.inputOnly {
		return
	}
	tokens := func(size int64) int64 { return (size + bytesPerToken - 1) / bytesPerToken }
	likely := max(u.OutputTokens+tokens(m.text-m.textReported), tokens(m.text)) + unseen
	// A background job goes on unseen, as an image is drawn, so it may use all that was held.
	if m.request.Background || m.request.api.opaque {
		likely = cmp.Or(m.request.Worst.MaxOutputTokens, events.OpenOutputTokens)
		m.request.useAll(u)
	}
	u.OutputTokens = max(u.OutputTokens, min(likely, held))
}

// nest keeps each count within the one that it is part of.
func nest(u *events.Model) {
	within := func(whole int64, parts ...*int64) {
		for _, part := range parts {
			*part = min(*part, whole)
			whole -= *part
		}
	}
	within(u.InputTokens, &u.CacheReadTokens, &u.CacheWriteTokens)
	within(u.InputTokens, &u.InputAudioTokens, &u.InputImageTokens, &u.InputVideoTokens)
	within(u.CacheWriteTokens, &u.CacheWrite1hTokens)
	within(u.InputAudioTokens, &u.CacheAudioTokens)
	within(u.InputImageTokens, &u.CacheImageTokens)
	within(u.CacheReadTokens, &u.CacheAudioTokens, &u.CacheImageTokens)
	within(u.OutputTokens, &u.OutputAudioTokens, &u.OutputImageTokens)
	within(u.OutputTokens, &u.ReasoningTokens)
}

// listener is the side of a [Meter] that its parsers call.
type listener Meter

func (l *listener) Data(p []byte) {
	if l.head = append(l.head, p[:min(len(p), 16-len(l.head))]...); bytes.HasPrefix(bytes.TrimSpace(l.head), []byte("[DONE]")) {
		l.ended = true
		if reader, is := l.reader.(doneReader); is {
			reader.done(&l.reading)
		}
	}
	l.scanner.Scan(p)
}

func (l *listener) EndEvent() {
	l.head = l.head[:0]
	l.scanner.Reset()
}

// message takes one of a binary stream. InvokeModel wraps the model's own event in base64.
func (l *listener) message(payload []byte, failure bool) {
	if failure {
		l.failed, l.ended = true, true
		return
	}
	if bytes.Contains(payload, []byte(`"bytes"`)) {
		if inner := decode[struct {
			Bytes []byte `json:"bytes"`
		}](payload).Bytes; inner != nil {
			payload = inner
		}
	}
	l.scanner.Scan(payload)
	l.scanner.Reset()
}

func (l *listener) Value(path string, value []byte) {
	switch {
	case string(value) == "null":
	case path == errorPath:
		l.failed = l.failed || len(value) > len(`""`) && (value[0] == '{' || value[0] == '"')
	default:
		l.reader.value(&l.reading, path, value)
	}
}

func (l *listener) Text(size int) { l.text += int64(size) }

func (l *listener) End() {
	if l.reader.end(&l.reading); l.kind == plainJSON && (!l.request.api.lines || !l.request.Stream) {
		l.final, l.ended = true, true
	}
}

// progress tells a final report from a running one, in the formats that may
// report with every chunk.
type progress struct {
	// unfinished counts the choices that have given no reason for stopping.
	unfinished int64
	// reported says that the current chunk has usage.
	reported bool
}

// count is a number in a reply. Whatever is there, it is from 0 to maxCount.
type count int64

func (c *count) UnmarshalJSON(data []byte) error {
	if n, _ := strconv.ParseFloat(string(bytes.Trim(data, `"`)), 64); n > 0 {
		*c = count(math.Ceil(min(n, maxCount)))
	}
	return nil
}

// decode reads as much of a reply's value as has the expected shape.
func decode[T any](value []byte) (decoded T) {
	_ = json.Unmarshal(value, &decoded, tolerant)
	return decoded
}

// tolerant goes on after a member of the wrong type, where the default is to stop.
var tolerant = json.JoinOptions(lenient, jsonv1.ReportErrorsWithLegacySemantics(true))

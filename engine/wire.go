package engine

import (
	"bytes"
	"cmp"
	"fmt"
	"io"

	"github.com/weir/weir/events"
)

// Sender is who a request came from, as its transport vouches.
type Sender struct {
	// Corp is the only corp that the events may be in. Empty lets each name its own.
	Corp string
	// Origin replaces the origin of every event.
	Origin string
}

// Reply is the answer to a request body: one decision, or an array of them.
type Reply struct {
	// text is the body without the late decisions.
	text []byte
	late []lateDecision
}

// lateDecision may yet be amended by a failure of the disk, so it is written last.
type lateDecision struct {
	Pending
	at int // its place in the text
}

// BeginJSON decides a request body of the bus or the API: one event, or an array
// of events, in order. What is invalid gets a block that says why, and in an
// array it does not affect its neighbours.
func (e *Engine) BeginJSON(body []byte, from Sender) Reply {
	w := e.responders.Get().(*Responder)
	defer e.responders.Put(w)
	reply := w.BeginJSON(body, from)
	return reply.Clone()
}

// Responder decides one request body after another in the same memory: each event is
// read over the last, and its decision is written out at once. It is not safe for
// concurrent use.
type Responder struct {
	engine  *Engine
	parser  events.Parser
	matches []events.Match
	members [][]byte
	reply   Reply
}

// maxKeptReply is the largest reply whose memory a [Responder] keeps.
const maxKeptReply = 256 << 10

// NewResponder returns a responder for a caller that has many bodies to decide.
func (e *Engine) NewResponder() *Responder { return &Responder{engine: e} }

// BeginJSON is like [Engine.BeginJSON], but its next call overwrites the reply. One
// that must last longer needs [Reply.Clone].
func (w *Responder) BeginJSON(body []byte, from Sender) Reply {
	if w.reply = (Reply{text: w.reply.text[:0]}); cap(w.reply.text) > maxKeptReply {
		w.reply.text = nil
	}
	if len(body) > 1 && (body[0] >= 0x80 || body[0] == 0 || body[1] == 0) {
		body, _ = io.ReadAll(events.UTF8(bytes.NewReader(body))) // reading memory cannot fail
	}
	if body = bytes.TrimSpace(body); len(body) == 0 || body[0] != '[' {
		w.add(w.begin(body, from))
		return w.reply
	}
	members, err := splitArray(w.members[:0], body)
	defer clear(members)
	if w.members = members; err != nil {
		w.add(w.engine.invalid(err))
		return w.reply
	}
	w.reply.text = append(w.reply.text, '[')
	for i, member := range members {
		if i > 0 {
			w.reply.text = append(w.reply.text, ',')
		}
		w.add(w.begin(member, from))
	}
	w.reply.text = append(w.reply.text, ']')
	return w.reply
}

func (w *Responder) begin(data []byte, from Sender) Pending {
	ev, err := w.parser.Parse(data)
	if err != nil {
		return w.engine.invalid(err)
	}
	if from.Corp != "" && ev.Corp != "" && ev.Corp != from.Corp {
		return w.engine.invalid(fmt.Errorf("the event claims another corp than %q, which it was sent for", from.Corp))
	}
	ev.Corp, ev.Origin = cmp.Or(from.Corp, ev.Corp), from.Origin
	return w.engine.begin(ev, w.matches)
}

func (w *Responder) add(p Pending) {
	if p.commit != nil {
		// The decision takes its matches with it.
		w.reply.late, w.matches = append(w.reply.late, lateDecision{p, len(w.reply.text)}), nil
		return
	}
	w.reply.text, w.matches = p.decision.AppendJSON(w.reply.text), p.decision.Matches
}

// splitArray fills members. It finds them by their brackets and quotes alone, and leaves
// the faults that lie inside one for that member's parse.
func splitArray(members [][]byte, body []byte) ([][]byte, error) {
	depth, start := 0, 1
	for i := 0; i < len(body); i++ {
		switch c := body[i]; c {
		case '"':
			for i++; i < len(body) && body[i] != '"'; i++ {
				if body[i] == '\\' {
					i++
				}
			}
		case '[', '{':
			depth++
		case ',', ']', '}':
			if c != ',' {
				depth--
			}
			if depth > 1 || depth == 1 && c != ',' {
				continue
			}
			if member := bytes.TrimSpace(body[start:i]); len(member) > 0 || c == ',' || start > 1 {
				members, start = append(members, member), i+1
			}
			switch {
			case len(members) > events.MaxBatch:
				return members, fmt.Errorf("the array has more than the limit of %d events", events.MaxBatch)
			case depth == 0 && (c != ']' || i+1 < len(body)):
				return members, fmt.Errorf("bad JSON at event %d of the array: something follows the array", len(members)+1)
			case depth == 0:
				return members, nil
			}
		}
	}
	return members, fmt.Errorf("bad JSON at event %d of the array: it does not end", len(members)+1)
}

// Clone returns a reply that shares no memory with the [Responder] that made r.
func (r *Reply) Clone() Reply { return Reply{bytes.Clone(r.text), r.late} }

// Ready reports whether [Reply.AppendJSON] would return at once.
func (r *Reply) Ready() bool {
	for i := range r.late {
		if !r.late[i].Ready() {
			return false
		}
	}
	return true
}

// AppendJSON waits for whatever must be on disk, and appends the reply's body.
func (r *Reply) AppendJSON(dst []byte) []byte {
	from := 0
	for i := range r.late {
		late := &r.late[i]
		d := late.Wait()
		dst, from = d.AppendJSON(append(dst, r.text[from:late.at]...)), late.at
	}
	return append(dst, r.text[from:]...)
}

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
	one     Pending
	many    []Pending
	isArray bool
}

// BeginJSON decides a request body of the bus or the API: one event, or an array
// of events, in order. What is invalid gets a block that says why, and in an
// array it does not affect its neighbours.
func (e *Engine) BeginJSON(body []byte, from Sender) Reply {
	if len(body) > 1 && (body[0] >= 0x80 || body[0] == 0 || body[1] == 0) {
		body, _ = io.ReadAll(events.UTF8(bytes.NewReader(body))) // reading memory cannot fail
	}
	if body = bytes.TrimSpace(body); len(body) == 0 || body[0] != '[' {
		return Reply{one: e.beginOne(body, from)}
	}
	members, err := splitArray(body)
	if err != nil {
		return Reply{one: e.invalid(err)}
	}
	reply := Reply{many: make([]Pending, len(members)), isArray: true}
	for i, member := range members {
		reply.many[i] = e.beginOne(member, from)
	}
	return reply
}

func (e *Engine) beginOne(data []byte, from Sender) Pending {
	ev, err := events.Parse(data)
	if err != nil {
		return e.invalid(err)
	}
	if from.Corp != "" && ev.Corp != "" && ev.Corp != from.Corp {
		return e.invalid(fmt.Errorf("the event claims another corp than %q, which it was sent for", from.Corp))
	}
	ev.Corp, ev.Origin = cmp.Or(from.Corp, ev.Corp), from.Origin
	return e.Begin(ev)
}

// splitArray finds the members by their brackets and quotes alone, and leaves the
// faults that lie inside one for that member's parse.
func splitArray(body []byte) (members [][]byte, err error) {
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
				return nil, fmt.Errorf("the array has more than the limit of %d events", events.MaxBatch)
			case depth == 0 && (c != ']' || i+1 < len(body)):
				return nil, fmt.Errorf("bad JSON at event %d of the array: something follows the array", len(members)+1)
			case depth == 0:
				return members, nil
			}
		}
	}
	return nil, fmt.Errorf("bad JSON at event %d of the array: it does not end", len(members)+1)
}

// Ready reports whether [Reply.AppendJSON] would return at once.
func (r *Reply) Ready() bool {
	for i := range r.many {
		if !r.many[i].Ready() {
			return false
		}
	}
	return r.one.Ready()
}

// AppendJSON waits for whatever must be on disk, and appends the reply's body.
func (r *Reply) AppendJSON(dst []byte) []byte {
	if !r.isArray {
		d := r.one.Wait()
		return d.AppendJSON(dst)
	}
	dst = append(dst, '[')
	for i := range r.many {
		if i > 0 {
			dst = append(dst, ',')
		}
		d := r.many[i].Wait()
		dst = d.AppendJSON(dst)
	}
	return append(dst, ']')
}

package busserver

import (
	"errors"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/nats-io/nats.go"

	"github.com/weir/weir/events"
	"github.com/weir/weir/events/subjects"
)

// maxReplySubject is well under NATS's limit on a protocol line, past which the
// server would close the engine's connection.
const maxReplySubject = 1024

var tooLargeReply = refusalJSON(errors.New("the decisions do not fit one message on this bus; send fewer events at a time"))

// mayReply reports whether msg's reply subject is one to publish on. The engine
// may publish anywhere, and must not lend that to a requester: a reply on a feed
// would be a forged detection, and one on a $ subject a call to NATS itself.
func (s *Server) mayReply(msg *nats.Msg) bool {
	if !strings.HasPrefix(msg.Reply, subjects.Root) && !strings.HasPrefix(msg.Reply, "$") && len(msg.Reply) <= maxReplySubject && s.ownInbox(msg) {
		return true
	}
	s.count.invalid.Add(1)
	s.log.Warn().Str("subject", msg.Subject).Msg("ignored a request: its reply subject is reserved, too long or another host's")
	return false
}

// ownInbox is false when a host names a reply subject outside its inbox.
func (s *Server) ownInbox(msg *nats.Msg) bool {
	_, sender, _ := strings.Cut(strings.TrimPrefix(msg.Subject, subjects.Root), ".")
	inbox := strings.TrimPrefix(msg.Reply, nats.InboxPrefix)
	if rest, ok := strings.CutPrefix(inbox, sender); msg.Reply == "" || ok && inbox != msg.Reply && strings.HasPrefix(rest, ".") {
		return true
	}
	return s.hosts.find(sender) == nil
}

func (s *Server) reply(subject string, body []byte) {
	if subject != "" {
		s.noteSent(s.conn.Publish(subject, body))
	}
}

func (s *Server) noteSent(err error) {
	if err != nil {
		s.count.failed.Add(1)
		s.log.Warn().Err(err).Msg("a reply could not be sent")
	}
}

// replyDecisions sends body, and returns it emptied for reuse unless it is large.
func (s *Server) replyDecisions(subject string, body []byte) []byte {
	err := s.conn.Publish(subject, body)
	if errors.Is(err, nats.ErrMaxPayload) {
		s.count.shortened.Add(1)
		err = s.conn.Publish(subject, shorten(body, int(s.conn.MaxPayload())))
	}
	s.noteSent(err)
	if cap(body) > 256<<10 {
		return nil
	}
	return body[:0]
}

// shorten drops detail from a reply, in steps, until it fits. The verdicts go
// last, because the events behind them are already charged.
func shorten(body []byte, room int) []byte {
	decisions := make([]events.Decision, 1)
	var reply any = &decisions[0]
	if jsontext.Value(body).Kind() == '[' {
		reply = &decisions
	}
	if json.Unmarshal(body, reply) != nil {
		return tooLargeReply
	}
	for _, drop := range []func(*events.Decision){keepCause, keepVerdict} {
		for i := range decisions {
			drop(&decisions[i])
		}
		if short, err := json.Marshal(reply); err == nil && len(short) <= room {
			return short
		}
	}
	return tooLargeReply
}

func keepCause(d *events.Decision) {
	cause := d.Cause()
	d.Reason, d.Error, d.Matches = clip(d.Reason, 128), clip(d.Error, 128), nil
	if cause != nil {
		cause.Key, cause.Error = nil, clip(cause.Error, 128)
		d.Matches = []events.Match{*cause}
	}
}

func keepVerdict(d *events.Decision) {
	d.Event, d.Reason, d.Error, d.Quota, d.Matches = "", "", clip(d.Error, 32), events.Quota{}, nil
}

func clip(text string, most int) string {
	if len(text) <= most {
		return text
	}
	return strings.ToValidUTF8(text[:most], "") + "…"
}

func refusalJSON(err error) []byte {
	// With invalid UTF-8 allowed, two strings always marshal.
	body, _ := json.Marshal(events.Refusal(err), jsontext.AllowInvalidUTF8(true))
	return body
}

package busserver

import (
	"cmp"
	"errors"
	"strings"

	"github.com/nats-io/nats.go"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/events"
	"github.com/weir/weir/events/subjects"
)

var (
	overloadedReply = refusalJSON(errors.New("the engine is overloaded: too many requests are waiting"))
	badSubjectReply = refusalJSON(errors.New("the subject must be " + subjects.Decide + "<corp>.<origin>"))
)

// receive queues a request or refuses it. It runs for every origin in one
// goroutine, so it does not look at the body.
func (s *Server) receive(msg *nats.Msg) {
	s.count.requests.Add(1)
	if msg.Reply == "" {
		s.count.observed.Add(1)
	}
	if s.mayReply(msg) && !s.lanes.add(msg) {
		s.count.overloaded.Add(1)
		s.log.Warn().Str("subject", msg.Subject).Msg("refused a request: too many are waiting")
		s.reply(msg.Reply, overloadedReply)
	}
}

// work decides requests. It never waits for the disk.
func (s *Server) work() {
	var (
		l      *lane
		turn   []*nats.Msg
		buffer []byte
	)
	responder := s.engine.NewResponder()
	for {
		if l, turn = s.lanes.take(turn[:0]); l == nil {
			return
		}
		sender, valid := senderOf(subjects.Decide, l.subject)
		var answered load
		for _, msg := range turn {
			if !valid {
				s.count.invalid.Add(1)
				s.log.Warn().Str("subject", msg.Subject).Msg("refused a request: its subject does not name a corp and an origin")
				s.reply(msg.Reply, badSubjectReply)
			} else if result := responder.BeginJSON(msg.Data, sender); msg.Reply != "" {
				if !result.Ready() {
					s.count.waiting.Add(1)
					s.late <- &lateReply{result: result.Clone(), subject: msg.Reply, lane: l, load: loadOf(msg)}
					continue
				}
				buffer = s.replyDecisions(msg.Reply, result.AppendJSON(buffer))
			}
			answered = answered.plus(loadOf(msg))
		}
		clear(turn)
		s.lanes.endTurn(l, answered)
	}
}

// lateReply is a decided request whose reply waits for the disk. It keeps its
// room in the lane, so the channel of them is never full, and an overload is
// refused before anything is charged.
type lateReply struct {
	result  engine.Reply
	subject string
	lane    *lane
	load    load
}

// wait sends late replies. A few waiters are enough: the journal reaches the disk
// in order, so the oldest reply is the first to be ready.
func (s *Server) wait() {
	var buffer []byte
	for late := range s.late {
		buffer = s.replyDecisions(late.subject, late.result.AppendJSON(buffer))
		s.count.waiting.Add(-1)
		s.lanes.release(late.lane, late.load)
	}
}

func senderOf(prefix, subject string) (sender engine.Sender, valid bool) {
	corp, origin, _ := strings.Cut(strings.TrimPrefix(subject, prefix), ".")
	return engine.Sender{Corp: corp, Origin: origin}, cmp.Or(events.CheckSubjectToken(corp), events.CheckSubjectToken(origin)) == nil
}

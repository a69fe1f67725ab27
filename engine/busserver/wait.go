package busserver

import (
	"context"
	"sync"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/nats-io/nats.go"

	"github.com/weir/weir/events"
	"github.com/weir/weir/events/subjects"
)

const (
	// waitHold is how long a wait is held before it is answered "pending".
	waitHold = 5 * time.Second
	// maxWaits bounds the waits that are held for one origin.
	maxWaits = 8192
)

// waits counts the held waits by subject.
type waits struct {
	mu        sync.Mutex
	bySubject map[string]int
	// ctx ends at shutdown, which answers them all.
	ctx context.Context
	end context.CancelFunc
}

func (w *waits) add(subject string, n int) (ok bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.bySubject[subject]+n > maxWaits {
		return false
	}
	if w.bySubject[subject] += n; w.bySubject[subject] == 0 {
		delete(w.bySubject, subject)
	}
	return true
}

// receiveWait holds a host's request until its ask is answered.
func (s *Server) receiveWait(msg *nats.Msg) {
	if !s.mayReply(msg) {
		return
	}
	answer := func(state events.AskState) {
		body, _ := json.Marshal(state) // its strings are our own
		s.reply(msg.Reply, body)
	}
	var wait events.AskWait
	sender, valid := senderOf(subjects.Wait, msg.Subject)
	if !valid || json.Unmarshal(msg.Data, &wait, json.RejectUnknownMembers(true)) != nil {
		s.count.invalid.Add(1)
		answer(events.AskState{Error: `send {"ask":ID,"waiter":NAME} on ` + subjects.Wait + "<corp>.<origin>"})
		return
	}
	if wait.Leave {
		answer(s.engine.Await(s.waits.ctx, sender.Corp, wait))
		return
	}
	if !s.waits.add(msg.Subject, 1) {
		s.count.overloaded.Add(1)
		answer(events.AskState{Error: "too many of this host's actions are waiting for an answer"})
		return
	}
	s.workers.Go(func() {
		defer s.waits.add(msg.Subject, -1)
		ctx, cancel := context.WithTimeout(s.waits.ctx, waitHold)
		defer cancel()
		answer(s.engine.Await(ctx, sender.Corp, wait))
	})
}

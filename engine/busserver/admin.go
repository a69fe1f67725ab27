package busserver

import (
	"errors"
	"fmt"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/nats-io/nats.go"

	"github.com/weir/weir/events/subjects"
)

const maxAdminCalls = 16

// receiveAdmin runs an operator call apart from the workers, so that an
// operator is still answered when the lanes are full.
func (s *Server) receiveAdmin(msg *nats.Msg) {
	if !s.mayReply(msg) {
		return
	}
	name := strings.TrimPrefix(msg.Subject, subjects.Admin)
	operation, known := s.admin[name]
	if !known {
		s.reply(msg.Reply, errorJSON(fmt.Errorf("unknown operation %q", clip(name, 64))))
		return
	}
	select {
	case s.adminSlots <- struct{}{}:
	default:
		s.count.overloaded.Add(1)
		s.reply(msg.Reply, errorJSON(errors.New("too many operator calls are running; try again")))
		return
	}
	s.workers.Go(func() {
		body, err := operation(msg.Data)
		if room := s.conn.MaxPayload(); err == nil && int64(len(body)) > room {
			err = fmt.Errorf("the answer is %d bytes long and the bus takes at most %d; ask for less", len(body), room)
		}
		if err != nil {
			body = errorJSON(err)
		} else if len(body) == 0 {
			body = []byte("{}")
		}
		<-s.adminSlots
		s.reply(msg.Reply, body)
	})
}

func errorJSON(err error) []byte {
	// With invalid UTF-8 allowed, a string always marshals.
	body, _ := json.Marshal(map[string]string{"error": clip(err.Error(), 4096)}, jsontext.AllowInvalidUTF8(true))
	return body
}

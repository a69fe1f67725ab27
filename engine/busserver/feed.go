package busserver

import (
	"errors"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/nats-io/nats.go"

	"github.com/weir/weir/events"
	"github.com/weir/weir/events/subjects"
)

const maxFeedItems = 8192

// feedItem is a detection or an ask on its way to a live feed.
type feedItem struct {
	subject string
	record  any
	// event points at the record's Event field.
	event **events.SecurityEvent
}

// PublishDetection puts d on weir.v1.detections.<corp>.<severity>. It never
// blocks: past the feed's queue, d is counted in [Stats.FeedDropped] and is only
// in the ledger. What d refers to must not change afterwards.
func (s *Server) PublishDetection(d events.Detection) {
	s.offer(feedItem{subject: subjects.Detections + d.Corp + "." + string(d.Severity), record: &d, event: &d.Event})
}

// PublishAsk puts ask on weir.v1.asks.<corp>, as [Server.PublishDetection] does
// for a detection.
func (s *Server) PublishAsk(ask events.AskRecord) {
	s.offer(feedItem{subject: subjects.Asks + ask.Corp, record: &ask, event: &ask.Event})
}

func (s *Server) offer(item feedItem) {
	s.feedMu.RLock()
	defer s.feedMu.RUnlock()
	if !s.feedDone {
		select {
		case s.feed <- item:
			return
		default:
		}
	}
	s.count.feedDropped.Add(1)
}

func (s *Server) closeFeed() {
	s.feedMu.Lock()
	defer s.feedMu.Unlock()
	s.feedDone = true
	close(s.feed)
}

func (s *Server) publishFeed() {
	for item := range s.feed {
		err := s.publishItem(item)
		if errors.Is(err, nats.ErrMaxPayload) {
			*item.event = nil
			err = s.publishItem(item)
		}
		if err != nil {
			s.count.feedDropped.Add(1)
			s.log.Warn().Err(err).Str("subject", item.subject).Msg("a record is missing from the live feed")
		}
	}
}

func (s *Server) publishItem(item feedItem) error {
	body, err := json.Marshal(item.record, jsontext.AllowInvalidUTF8(true))
	if err != nil {
		return err
	}
	return s.conn.Publish(item.subject, body)
}

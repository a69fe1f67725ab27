// Package busserver serves the engine on NATS, and can run the NATS server too.
//
// It promises that what one origin sends is decided in the order sent, that no
// decision waits behind another's disk write, and that a request it has no room
// for is refused at once and counted.
package busserver

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/rs/zerolog"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/events/subjects"
)

// flushTimeout is how long the NATS server has to confirm what it was sent.
const flushTimeout = 5 * time.Second

// Config holds what a [Server] needs besides the connection and the engine.
type Config struct {
	Log zerolog.Logger
	// Admin holds the operator operations, each served on weir.v1.admin.<name>.
	// They take and return JSON, and may be called concurrently.
	Admin map[string]func(request []byte) (reply []byte, err error)
	// Hosts, if not nil, are answered only in their own inboxes.
	Hosts *Hosts
	// Partition, if not empty, has the engine take only the requests that NATS maps
	// to weir.v1.part.<partition>.
	Partition string
	// Active, if not nil, says whether this engine is the one to answer. While it is
	// false, requests are left to the engine that is.
	Active func() bool
}

// Stats counts what a [Server] has done. A request is one message, however many
// events it holds.
type Stats struct {
	// Requests counts the decide messages received, Observed among them.
	Requests uint64
	// Observed had no reply subject.
	Observed uint64
	// Overloaded were refused, undecided, because a queue was full. Operator calls
	// count here too.
	Overloaded uint64
	// Invalid had a malformed subject or a forbidden reply subject.
	Invalid uint64
	// Dropped were discarded by the NATS client before the server saw them.
	Dropped uint64
	// Passed came while the engine was not sure to be the active one.
	Passed uint64
	// RepliesShortened lost detail to fit the bus, and RepliesFailed were not sent.
	RepliesShortened, RepliesFailed uint64
	// FeedDropped counts detections and asks that are missing from the live feeds.
	FeedDropped uint64
	// Queued is the requests that are not yet answered, and Waiting those of them
	// that are decided and wait for the disk.
	Queued, Waiting int
}

// Server answers requests for one engine.
type Server struct {
	conn   *nats.Conn
	engine *engine.Engine
	admin  map[string]func([]byte) ([]byte, error)
	hosts  *Hosts
	log    zerolog.Logger

	partition string
	active    func() bool

	subs       []*nats.Subscription
	lanes      *lanes
	late       chan *lateReply
	adminSlots chan struct{}
	waits      waits

	feed     chan feedItem
	feedMu   sync.RWMutex
	feedDone bool

	count struct {
		requests, observed, overloaded, invalid, dropped, passed atomic.Uint64
		shortened, failed, feedDropped                           atomic.Uint64
		waiting                                                  atomic.Int64
	}

	// The stages, in the order that they stop.
	receivers, workers, waiters, feeder sync.WaitGroup

	stopping atomic.Bool
	stopped  chan struct{}
}

// Serve answers on conn until [Server.Shutdown]. The NATS server has the
// subscriptions by the time it returns. The caller still owns conn and eng.
func Serve(conn *nats.Conn, eng *engine.Engine, cfg Config) (*Server, error) {
	if conn == nil || eng == nil {
		return nil, errors.New("serving the bus needs a connection and an engine")
	}
	s := &Server{
		conn:   conn,
		engine: eng,
		hosts:  cfg.Hosts,
		admin:  maps.Clone(cfg.Admin),
		// A sender decides how often things go wrong, so it must not fill the log.
		log:        cfg.Log.Sample(&zerolog.BurstSampler{Burst: 5, Period: 10 * time.Second}),
		lanes:      newLanes(),
		late:       make(chan *lateReply, maxRequests),
		adminSlots: make(chan struct{}, maxAdminCalls),
		feed:       make(chan feedItem, maxFeedItems),
		stopped:    make(chan struct{}),
	}
	s.partition, s.active = cfg.Partition, cfg.Active
	s.waits.bySubject = map[string]int{}
	s.waits.ctx, s.waits.end = context.WithCancel(context.Background())
	for range runtime.GOMAXPROCS(0) {
		s.workers.Go(s.work)
		s.waiters.Go(s.wait)
	}
	s.feeder.Go(s.publishFeed)
	if err := s.subscribe(); err != nil {
		s.unsubscribe()
		s.stop()
		return nil, fmt.Errorf("subscribe on the bus: %w", err)
	}
	return s, nil
}

// subscribe joins no queue group: two engines that shared the requests would
// each hand out a whole allowance.
func (s *Server) subscribe() error {
	for prefix, handler := range map[string]nats.MsgHandler{subjects.Decide: s.receive, subjects.Wait: s.receiveWait, subjects.Admin: s.receiveAdmin} {
		sub, err := s.conn.Subscribe(s.route(prefix, handler))
		if err != nil {
			return err
		}
		s.subs = append(s.subs, sub)
		s.receivers.Add(1)
		ended := sync.OnceFunc(s.receivers.Done)
		sub.SetClosedHandler(func(string) { ended() })
		// The handlers only queue or refuse, so this buffer stays near empty.
		if err := sub.SetPendingLimits(4*maxRequests, maxRequestBytes); err != nil {
			// The subscription has ended, perhaps before it had the handler.
			ended()
			return err
		}
	}
	if err := s.conn.FlushTimeout(flushTimeout); err != nil {
		return err
	}
	return s.Err()
}

// route is the subject to subscribe to for a prefix, and its handler. Handlers see
// subjects as they were sent, whatever the partition.
func (s *Server) route(prefix string, handler nats.MsgHandler) (string, nats.MsgHandler) {
	mapped := subjects.InPartition(s.partition, prefix)
	return mapped + ">", func(msg *nats.Msg) {
		if s.active != nil && !s.active() {
			s.count.passed.Add(1)
			return
		}
		if s.partition != "" {
			msg.Subject = prefix + msg.Subject[len(mapped):]
		}
		handler(msg)
	}
}

// Err says why the engine cannot be reached on the bus now, or is nil.
func (s *Server) Err() error {
	if s.stopping.Load() {
		return errors.New("the bus server is shut down")
	}
	if status := s.conn.Status(); status != nats.CONNECTED {
		return fmt.Errorf("the connection to the bus is %s", strings.ToLower(status.String()))
	}
	// A reply that is denied is one requester's problem, and not the engine's health.
	if err := s.conn.LastError(); errors.Is(err, nats.ErrPermissionViolation) && strings.Contains(err.Error(), `Subscription to "`+subjects.Root) {
		return err
	}
	return nil
}

// Stats returns the counts so far.
func (s *Server) Stats() Stats {
	s.noteDropped()
	return Stats{
		Requests:         s.count.requests.Load(),
		Observed:         s.count.observed.Load(),
		Overloaded:       s.count.overloaded.Load(),
		Invalid:          s.count.invalid.Load(),
		Dropped:          s.count.dropped.Load(),
		Passed:           s.count.passed.Load(),
		RepliesShortened: s.count.shortened.Load(),
		RepliesFailed:    s.count.failed.Load(),
		FeedDropped:      s.count.feedDropped.Load(),
		Queued:           s.lanes.requests(),
		Waiting:          int(s.count.waiting.Load()),
	}
}

// noteDropped copies the subscriptions' count, which is lost when they end.
func (s *Server) noteDropped() {
	total := 0
	for _, sub := range s.subs {
		n, err := sub.Dropped()
		if err != nil {
			return
		}
		total += n
	}
	s.count.dropped.Store(uint64(total))
}

package busserver

import (
	"context"

	"github.com/nats-io/nats.go"
)

// Shutdown stops taking requests, answers those already sent to it, and flushes
// the feeds. If ctx ends first it returns the context's error, and what is
// queued is still answered for as long as the connection and the engine last.
func (s *Server) Shutdown(ctx context.Context) error {
	if !s.stopping.Swap(true) {
		go s.drain()
	}
	select {
	case <-s.stopped:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (s *Server) drain() {
	defer close(s.stopped)
	// Without the bus there is nothing to drain or flush, and NATS would wait for it.
	connected, cancel := whileConnected(s.conn)
	defer cancel()
	defer context.AfterFunc(connected, s.unsubscribe)()

	s.noteDropped()
	for _, sub := range s.subs {
		if connected.Err() != nil || sub.Drain() != nil {
			_ = sub.Unsubscribe()
		}
	}
	s.stop()
	flushing, cancelFlush := context.WithTimeout(connected, flushTimeout)
	defer cancelFlush()
	if err := s.conn.FlushWithContext(flushing); err != nil {
		s.log.Warn().Err(err).Msg("the last replies may not have reached the bus")
	}
}

// whileConnected returns a context that ends when conn is not connected.
func whileConnected(conn *nats.Conn) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(context.Background())
	lost := conn.StatusChanged(nats.RECONNECTING, nats.DISCONNECTED, nats.CLOSED)
	if !conn.IsConnected() {
		cancel()
	}
	go func() {
		defer conn.RemoveStatusListener(lost)
		select {
		case <-lost:
			cancel()
		case <-ctx.Done():
		}
	}()
	return ctx, cancel
}

func (s *Server) unsubscribe() {
	for _, sub := range s.subs {
		// It fails only for a subscription that has already ended.
		_ = sub.Unsubscribe()
	}
}

// stop ends each stage once nothing can reach it any more.
func (s *Server) stop() {
	s.receivers.Wait()
	s.waits.end()
	s.lanes.close()
	s.workers.Wait()
	close(s.late)
	s.waiters.Wait()
	s.closeFeed()
	s.feeder.Wait()
}

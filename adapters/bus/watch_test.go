package bus

import (
	"context"
	"errors"
	"iter"
	"testing"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
)

func TestFeedGoesOnAfterAGapOrABadRecord(t *testing.T) {
	c := connect(t, startNATS(t, server.Options{}), Config{Options: []nats.Option{nats.SyncQueueLen(2)}})
	feed, err := c.WatchDetections(t.Context(), Filter{})
	must(t, err)
	pull, stop := iter.Pull2(feed)
	defer stop()
	for _, body := range []string{`nonsense`, `{"rule":"kept"}`, `{"rule":"missed"}`} {
		must(t, c.Conn().Publish("weir.v1.detections.default.low", []byte(body)))
	}
	must(t, c.Conn().Flush())
	if _, err, _ := pull(); !errors.Is(err, ErrMissed) {
		t.Errorf("for the gap, got %v", err)
	}
	if _, err, _ := pull(); err == nil {
		t.Error("the bad record gave no error")
	}
	if d, err, _ := pull(); d.Rule != "kept" {
		t.Errorf("got %+v, %v", d, err)
	}
	c.Close()
	if _, err, _ := pull(); !errors.Is(err, ErrClosed) {
		t.Errorf("after Close, got %v", err)
	}
	if _, _, more := pull(); more {
		t.Error("the feed goes on after Close")
	}
}

func TestFeedEndsWithItsContext(t *testing.T) {
	c := connect(t, startNATS(t, server.Options{}), Config{})
	if _, err := c.WatchDetections(t.Context(), Filter{MinSeverity: "dire"}); err == nil {
		t.Error("an unknown severity was accepted")
	}
	before := c.Conn().NumSubscriptions()
	ctx, cancel := context.WithCancel(t.Context())
	feed, err := c.WatchDetections(ctx, Filter{})
	go cancel()
	must(t, err)
	for d, err := range feed {
		t.Errorf("got %+v, %v", d, err)
	}
	if after := c.Conn().NumSubscriptions(); after != before {
		t.Errorf("%d subscriptions are left of %d", after, before)
	}
}

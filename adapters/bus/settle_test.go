package bus

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/events"
)

func usage(vm string) *events.SecurityEvent {
	return &events.SecurityEvent{Type: events.ModelUsage, ID: "usage", VM: vm, Model: &events.Model{Call: "c"}}
}

func TestSettleGoesAheadOfLaterEventsAndDoesNotWait(t *testing.T) {
	s := startNATS(t, server.Options{})
	messages, c := tap(t, s), connect(t, s, Config{})
	must(t, c.Settle(usage("a")))
	done := start(t, c, signal("later"))
	var order []string
	for len(order) < 2 {
		msg := next(t, messages)
		order = append(order, idsIn(t, msg)...)
		allow(t, msg)
	}
	next(t, done).wantAllowed(t, "later")
	if c.Close(); !slices.Equal(order, []string{"usage", "later"}) || c.SettleStats() != (SettleStats{Delivered: 1}) {
		t.Errorf("got %v and %+v", order, c.SettleStats())
	}
}

func TestSettleRepeatsUntilTheUsageIsOnDiskEvenWhileClosing(t *testing.T) {
	s := startNATS(t, server.Options{})
	messages, c := tap(t, s), connect(t, s, Config{})
	must(t, c.Settle(usage("a")))
	closed := make(chan struct{})
	go func() {
		c.Close()
		close(closed)
	}()
	for _, reply := range []string{`{"verdict":"block","error":"overloaded"}`, `{"verdict":"allow","error":"disk full"}`, `{"verdict":"allow"}`} {
		must(t, next(t, messages).Respond([]byte(reply)))
	}
	if next(t, closed); c.SettleStats() != (SettleStats{Delivered: 1, Retries: 2}) {
		t.Errorf("got %+v", c.SettleStats())
	}
}

func TestSettlementsAreBoundedAndCloseGivesUp(t *testing.T) {
	c := connect(t, startNATS(t, server.Options{}), Config{Timeout: 10 * time.Millisecond})
	const share = maxSettlements / 4 * 3
	for range share {
		must(t, c.Settle(usage("greedy")))
	}
	if err := c.Settle(usage("greedy")); !errors.Is(err, ErrBusy) {
		t.Errorf("past its share a VM got %v", err)
	}
	must(t, c.Settle(usage("quiet")))
	c.Close()
	if err := c.Settle(usage("quiet")); !errors.Is(err, ErrClosed) {
		t.Errorf("after Close got %v", err)
	}
	if stats := c.SettleStats(); stats.Pending != 0 || stats.Dropped != share+3 {
		t.Errorf("got %+v", stats)
	}
}

func TestSettleTakesOnlyWhatIsSafeToRepeat(t *testing.T) {
	c := connect(t, startNATS(t, server.Options{}), Config{})
	for _, e := range []*events.SecurityEvent{nil, signal("s"), {Type: events.ModelUsage, Model: &events.Model{}}} {
		if c.Settle(e) == nil {
			t.Errorf("%+v was taken", e)
		}
	}
}

func TestAnEventThatNoEngineSawIsMarkedUnsent(t *testing.T) {
	c := connect(t, startNATS(t, server.Options{}), Config{})
	next(t, start(t, c, signal("nobody"))).wantFailure(t, errNoEngine)
	c.Close()
	next(t, start(t, c, signal("closed"))).wantFailure(t, adapters.ErrUnsent)
}

func TestPlainEventsDoNotShareARequestWithThoseThatWaitForTheDisk(t *testing.T) {
	s := startNATS(t, server.Options{})
	messages, c := tap(t, s), connect(t, s, Config{})
	hold := &events.SecurityEvent{Type: events.ModelRequest, ID: "hold", Model: &events.Model{Call: "d"}}
	done := make(chan error, 1)
	go func() {
		_, err := c.DecideBatch(t.Context(), []*events.SecurityEvent{signal("before"), usage("a"), hold, signal("after")})
		done <- err
	}()
	for _, want := range [][]string{{"before"}, {"usage", "hold"}, {"after"}} {
		msg := next(t, messages)
		if got := idsIn(t, msg); !slices.Equal(got, want) {
			t.Fatalf("got a request of %v, want %v", got, want)
		}
		allow(t, msg)
	}
	must(t, next(t, done))
}

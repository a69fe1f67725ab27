package bus

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/events"
)

func toolCall(id string, argument any) *events.SecurityEvent {
	return &events.SecurityEvent{Type: events.MCPRequest, ID: id, MCP: &events.MCP{Arguments: map[string]any{"a": argument}}}
}

func TestLoneCallIsOneObjectOnTheOriginsSubjects(t *testing.T) {
	s := startNATS(t, server.Options{})
	wire, c := tap(t, s), connect(t, s, Config{Corp: "acme", Origin: "host-1"})
	done := start(t, c, signal("a"))
	msg := next(t, wire)
	if msg.Subject != "weir.v1.decide.acme.host-1" || !strings.HasPrefix(msg.Reply, "_INBOX.acme.host-1.") ||
		string(msg.Data) != `{"type":"signal","id":"a"}` {
		t.Fatalf("got %s on %s, reply to %s", msg.Data, msg.Subject, msg.Reply)
	}
	allow(t, msg)
	next(t, done).wantAllowed(t, "a")
}

func TestConcurrentCallsShareRequestsAndGetTheirOwnDecisions(t *testing.T) {
	s := startNATS(t, server.Options{})
	wire, c := tap(t, s), connect(t, s, Config{})
	calls := make([]<-chan outcome, 2000)
	for i := range calls {
		calls[i] = start(t, c, signal(strconv.Itoa(i)))
	}
	messages := 0
	for answered := 0; answered < len(calls); messages++ {
		answered += allow(t, next(t, wire))
	}
	for i, done := range calls {
		next(t, done).wantAllowed(t, strconv.Itoa(i))
	}
	if messages == len(calls) {
		t.Errorf("no two of %d calls shared a request", len(calls))
	}
}

func TestUnansweredRequestsHoldNothingUp(t *testing.T) {
	s := startNATS(t, server.Options{})
	wire, c := tap(t, s), connect(t, s, Config{})
	for range 50 {
		start(t, c, signal("slow"))
		next(t, wire)
	}
	done := start(t, c, signal("quick"))
	allow(t, next(t, wire))
	next(t, done).wantAllowed(t, "quick")
}

func TestBadEventFailsAloneAndClosed(t *testing.T) {
	s := startNATS(t, server.Options{MaxPayload: 64 << 10})
	wire, c := tap(t, s), connect(t, s, Config{})
	for name, bad := range map[string]*events.SecurityEvent{
		"nil":            nil,
		"not a number":   toolCall("bad", math.NaN()),
		"not UTF-8":      toolCall("bad", "\xff"),
		"over the limit": toolCall("bad", strings.Repeat("x", events.MaxEventBytes)),
		"over the bus's": toolCall("bad", strings.Repeat("x", 64<<10)),
	} {
		t.Run(name, func(t *testing.T) {
			next(t, start(t, c, bad)).wantFailure(t, nil)
			done := make(chan []events.Decision, 1)
			go func() {
				decisions, _ := c.DecideBatch(t.Context(), []*events.SecurityEvent{signal("a"), bad, signal("b")})
				done <- decisions
			}()
			for answered := 0; answered < 2; {
				answered += allow(t, next(t, wire))
			}
			if d := next(t, done); !d[0].Allowed() || d[1].Verdict != events.Block || d[1].Error == "" || d[2].Event != "b" {
				t.Errorf("got %+v", d)
			}
		})
	}
}

func TestBatchIsSplitToFitTheBusAndKeepsItsOrder(t *testing.T) {
	s := startNATS(t, server.Options{MaxPayload: 4096})
	wire, c := tap(t, s), connect(t, s, Config{})
	var batch []*events.SecurityEvent
	var want, sent, got []string
	for i := range 3 * events.MaxBatch {
		batch, want = append(batch, signal(strconv.Itoa(i))), append(want, strconv.Itoa(i))
		batch[i].User = "long enough for the reply to be the shorter"
	}
	done := make(chan []events.Decision, 1)
	go func() {
		decisions, _ := c.DecideBatch(t.Context(), batch)
		done <- decisions
	}()
	for len(sent) < len(batch) {
		msg := next(t, wire)
		sent = append(sent, idsIn(t, msg)...)
		allow(t, msg)
	}
	for _, d := range next(t, done) {
		got = append(got, d.Event)
	}
	if !slices.Equal(sent, want) || !slices.Equal(got, want) {
		t.Error("the events or their decisions are out of order")
	}
}

func TestRepliesThatDoNotAnswerTheBatchAllowNothing(t *testing.T) {
	s := startNATS(t, server.Options{})
	wire, c := tap(t, s), connect(t, s, Config{})
	for reply, wantErr := range map[string]bool{
		``: true, `nonsense`: true, `null`: true, `[]`: true, `[{"verdict":"allow"}]`: true, `{"verdict":"allow"}`: true,
		`{"verdict":"block","error":"overloaded"}`: false,
	} {
		done := make(chan outcome, 2)
		go func() {
			decisions, err := c.DecideBatch(t.Context(), []*events.SecurityEvent{signal("a"), signal("b")})
			done <- outcome{decisions[0], err}
			done <- outcome{decisions[1], err}
		}()
		must(t, next(t, wire).Respond([]byte(reply)))
		for range 2 {
			if o := next(t, done); o.Verdict != events.Block || o.Error == "" || (o.err != nil) != wantErr || errors.Is(o.err, adapters.ErrUnreachable) {
				t.Errorf("the reply %q gave %+v", reply, o)
			}
		}
	}
}

func TestNoEngineAndNoAnswerAreUnreachable(t *testing.T) {
	s := startNATS(t, server.Options{})
	next(t, start(t, connect(t, s, Config{}), signal("a"))).wantFailure(t, adapters.ErrUnreachable)

	tap(t, s)
	c := connect(t, s, Config{Timeout: 20 * time.Millisecond})
	next(t, start(t, c, signal("a"))).wantFailure(t, adapters.ErrUnreachable)
	decisions, err := c.DecideBatch(t.Context(), slices.Repeat([]*events.SecurityEvent{signal("a")}, events.MaxBatch+1))
	for _, d := range decisions {
		outcome{d, err}.wantFailure(t, adapters.ErrUnreachable)
	}
	if c.queue.calls != 0 || c.queue.bytes != 0 || len(c.link.requests) != 0 {
		t.Errorf("%d calls of %d bytes in %d requests are left behind", c.queue.calls, c.queue.bytes, len(c.link.requests))
	}
}

func TestFullQueueRefusesAndRecovers(t *testing.T) {
	s := startNATS(t, server.Options{})
	wire, c := tap(t, s), connect(t, s, Config{})
	ctx, cancel := context.WithCancel(t.Context())
	ended := make(chan error, maxCalls)
	const batches = maxCalls / events.MaxBatch
	for range batches {
		go func() {
			_, err := c.DecideBatch(ctx, slices.Repeat([]*events.SecurityEvent{signal("a")}, events.MaxBatch))
			ended <- err
		}()
	}
	for seen := 0; seen < maxCalls; {
		seen += len(idsIn(t, next(t, wire)))
	}
	next(t, start(t, c, signal("over"))).wantFailure(t, ErrBusy)

	cancel()
	for range batches {
		if err := next(t, ended); !errors.Is(err, context.Canceled) || errors.Is(err, adapters.ErrUnreachable) {
			t.Errorf("a cancelled batch returned %v", err)
		}
	}
	done := start(t, c, signal("after"))
	allow(t, next(t, wire))
	next(t, done).wantAllowed(t, "after")
}

func TestLargeEventsLeaveRoomForSmallOnes(t *testing.T) {
	s := startNATS(t, server.Options{})
	wire, c := tap(t, s), connect(t, s, Config{})
	large := toolCall("large", strings.Repeat("x", events.MaxEventBytes-100))
	for range maxCallBytes / 2 / events.MaxEventBytes {
		start(t, c, large)
		next(t, wire)
	}
	next(t, start(t, c, large)).wantFailure(t, ErrBusy)
	done := start(t, c, signal("small"))
	allow(t, next(t, wire))
	next(t, done).wantAllowed(t, "small")
}

func TestObservedEventsShareAMessageAndWaitForNoAnswer(t *testing.T) {
	s := startNATS(t, server.Options{})
	wire, c := tap(t, s), connect(t, s, Config{})
	var calls []*call
	for i, id := range []string{"a", "b", "c", "d"} {
		one, err := newCall(signal(id), i%2 == 0)
		must(t, err)
		calls = append(calls, one)
	}
	must(t, c.enqueue(t.Context(), calls...))
	msg := next(t, wire)
	if ids := idsIn(t, msg); !slices.Equal(ids, []string{"a", "b", "c", "d"}) {
		t.Fatalf("the message has %v", ids)
	}
	next(t, calls[0].done)
	next(t, calls[2].done)
	must(t, msg.Respond([]byte(`[{"verdict":"block"},{"event":"b","verdict":"allow"},{"verdict":"block"},{"event":"d","verdict":"ask"}]`)))
	next(t, calls[1].done)
	next(t, calls[3].done)
	if b, d := calls[1].decision, calls[3].decision; b.Event != "b" || !b.Allowed() || d.Event != "d" || d.Verdict != events.Ask {
		t.Errorf("got %+v and %+v", b, d)
	}
}

func TestObservedEventsPrecedeLaterCallsAndSurviveClose(t *testing.T) {
	s := startNATS(t, server.Options{})
	wire, c := tap(t, s), connect(t, s, Config{})
	must(t, c.Observe(t.Context(), signal("first")))
	done := start(t, c, signal("second"))
	for _, want := range []string{"[first] false", "[second] true"} {
		if msg := next(t, wire); fmt.Sprint(idsIn(t, msg), msg.Reply != "") != want {
			t.Fatalf("got %s with the reply subject %q, want %s", msg.Data, msg.Reply, want)
		}
	}
	must(t, c.Observe(t.Context(), signal("last")))
	c.Close()
	if ids := idsIn(t, next(t, wire)); ids[0] != "last" {
		t.Errorf("got %v", ids)
	}
	next(t, done).wantFailure(t, ErrClosed)
	next(t, start(t, c, signal("late"))).wantFailure(t, ErrClosed)
}

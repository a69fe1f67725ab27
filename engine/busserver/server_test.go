package busserver

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/events"
)

const (
	subject = "weir.v1.decide.acme.host-1"
	// A quick event needs no disk, a durable one does, and once is admitted once.
	quick   = `{"type":"signal"}`
	durable = `{"type":"model.usage","model":{"cost_usd":0}}`
	once    = `{"type":"signal","signal":{"name":"vm"}}`
)

func TestOneConnectionsEventsAreDecidedInOrder(t *testing.T) {
	conn := start(t).host(t, "acme", "host-1").Conn()
	// The limit of event n is n, so it is refused if a later one came before it.
	const n, event = 5000, `{"type":"signal","signal":{"name":"order","value":%d}}`
	for i := 1; i <= n; i++ {
		must(t, conn.Publish(subject, fmt.Appendf(nil, event, i)))
	}
	if d := request[events.Decision](t, conn, subject, fmt.Sprintf(event, n)); d.Cause() == nil || d.Cause().Current != n {
		t.Errorf("got %+v", d)
	}
}

func TestRepliesThatWaitForTheDiskHoldNothingUp(t *testing.T) {
	f := start(t)
	conn := f.host(t, "acme", "host-1").Conn()
	late, resume := subscribe(t, conn, "late"), f.stallDisk(t)
	for range 100 {
		must(t, conn.PublishRequest(subject, "late", []byte(durable)))
	}
	if d := request[events.Decision](t, conn, subject, quick); !d.Allowed() {
		t.Errorf("got %+v", d)
	}
	if early, _, _ := late.Pending(); early != 0 || f.Stats().Waiting != 100 {
		t.Errorf("%d replies left before their commit, with %+v", early, f.Stats())
	}
	resume()
	for range 100 {
		if d := nextJSON[events.Decision](t, late); !d.Allowed() || d.Error != "" {
			t.Fatalf("got %+v", d)
		}
	}
}

func TestOverloadedOriginIsRefusedUnchargedAndOthersAreNot(t *testing.T) {
	f := start(t)
	flooder := f.host(t, "acme", "host-1")
	conn := flooder.Conn()
	late, resume := subscribe(t, conn, "late"), f.stallDisk(t)
	const requests = 16
	padded := durable + strings.Repeat(" ", maxLaneBytes/requests-len(subject+"late"+durable))
	for range requests {
		must(t, conn.PublishRequest(subject, "late", []byte(padded)))
	}
	must(t, conn.Publish(subject, []byte(once)))
	decisions, err := flooder.DecideBatch(t.Context(), []*events.SecurityEvent{parse(t, once), parse(t, once)})
	must(t, err)
	for _, d := range decisions {
		if d.Verdict != events.Block || !strings.Contains(d.Error, "overloaded") {
			t.Errorf("got %+v", d)
		}
	}
	if stats := f.Stats(); stats.Overloaded != 2 || stats.Queued != requests || stats.Observed != 1 || stats.Dropped != 0 {
		t.Errorf("got %+v", stats)
	}
	wantVerdict(t, f.host(t, "acme", "host-2"), parse(t, once), events.Allow)

	resume()
	for range requests {
		nextJSON[events.Decision](t, late)
	}
	wantVerdict(t, flooder, parse(t, quick), events.Allow)
}

func TestMalformedRequestsAreAnswered(t *testing.T) {
	conn := start(t).host(t, "acme", "host-1").Conn()
	for _, tt := range [][2]string{
		{subject, ``}, {subject, `{"type":`}, {subject, `[` + quick}, {subject, `[` + strings.Repeat(quick+",", events.MaxBatch) + quick + `]`},
		{"weir.v1.decide.acme", quick}, {"weir.v1.decide.acme.host.extra", quick}, {"weir.v1.decide.acme.*", quick},
	} {
		if d := request[events.Decision](t, conn, tt[0], tt[1]); d.Verdict != events.Block || d.Error == "" {
			t.Errorf("%.30q on %s got %+v", tt[1], tt[0], d)
		}
	}
}

func TestEngineDoesNotReplyOnReservedSubjects(t *testing.T) {
	f := start(t)
	conn := f.host(t, "acme", "host-1").Conn()
	forbidden := []string{"weir.v1.detections.victim.high", "weir.v1.admin.reset", "$KV.bucket.key", strings.Repeat("x", maxReplySubject+1)}
	var subs []*nats.Subscription
	for _, reply := range forbidden {
		subs = append(subs, subscribe(t, conn, reply))
		must(t, conn.PublishRequest(subject, reply, []byte(once)))
		must(t, conn.PublishRequest("weir.v1.admin.unknown", reply, nil))
	}
	if d := request[events.Decision](t, conn, subject, once); !d.Allowed() {
		t.Errorf("an ignored request was charged: %+v", d)
	}
	request[map[string]string](t, conn, "weir.v1.admin.unknown", "")
	for _, sub := range subs {
		if n, _, _ := sub.Pending(); n != 0 {
			t.Errorf("the engine published on %.40s", sub.Subject)
		}
	}
	if stats := f.Stats(); stats.Invalid != uint64(2*len(forbidden)) {
		t.Errorf("got %+v", stats)
	}
}

func TestOversizedReplyKeepsItsVerdicts(t *testing.T) {
	f := startOn(t, bus.Config{URL: existing(t, &server.Options{MaxPayload: 4096}).ClientURL()}, Config{})
	conn := f.host(t, "acme", "host-1").Conn()
	array := func(event string, n int) string {
		return "[" + strings.Join(slices.Repeat([]string{event}, n), ",") + "]"
	}
	for _, n := range []int{8, 50} {
		event := fmt.Sprintf(`{"type":"signal","vm":"%0*d","signal":{"name":"vm"}}`, 1000/n, n)
		decisions := request[[]events.Decision](t, conn, subject, array(event, n))
		if len(decisions) != n {
			t.Fatalf("%d events got %d decisions", n, len(decisions))
		}
		for i, d := range decisions {
			if d.Allowed() != (i == 0) || (d.Cause() != nil) != (i > 0 && n == 8) {
				t.Errorf("event %d of %d got %+v", i, n, d)
			}
		}
	}
	if d := request[events.Decision](t, conn, subject, array("0", 1000)); d.Verdict != events.Block || !strings.Contains(d.Error, "fewer events") {
		t.Errorf("got %+v", d)
	}
	if stats := f.Stats(); stats.RepliesShortened != 3 || stats.RepliesFailed != 0 {
		t.Errorf("got %+v", stats)
	}

	feed := subscribe(t, conn, "weir.v1.detections.big.low")
	f.PublishDetection(events.Detection{
		Corp: "big", Match: events.Match{Severity: events.Low}, EventID: "e", Event: &events.SecurityEvent{User: strings.Repeat("x", 5000)},
	})
	if d := nextJSON[events.Detection](t, feed); d.EventID != "e" || d.Event != nil {
		t.Errorf("got %+v", d)
	}
}

func TestAdmin(t *testing.T) {
	entered, release := make(chan struct{}), make(chan struct{})
	f := startOn(t, bus.Config{InProcess: embed(t, EmbedConfig{Addr: "off"}), Token: token}, Config{Admin: map[string]func([]byte) ([]byte, error){
		"echo":      func(body []byte) ([]byte, error) { return body, nil },
		"asks.deny": func([]byte) ([]byte, error) { return nil, errors.New("no such ask") },
		"huge":      func([]byte) ([]byte, error) { return make([]byte, maxPayload+1), nil },
		"slow": func([]byte) ([]byte, error) {
			entered <- struct{}{}
			<-release
			return nil, nil
		},
	}})
	client := f.host(t, "", "")
	var got map[string]string
	must(t, client.Admin(t.Context(), "echo", map[string]string{"vm": "1", "error": "part of the answer"}, &got))
	if got["vm"] != "1" {
		t.Errorf("got %v", got)
	}
	wantError := func(operation, want string) {
		t.Helper()
		if err := client.Admin(t.Context(), operation, nil, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s returned %v, want %q", operation, err, want)
		}
	}
	wantError("asks.deny", "no such ask")
	wantError("huge", "ask for less")
	wantError("missing", `unknown operation "missing"`)
	wantError(">", "cannot hold")

	done := make(chan error, maxAdminCalls)
	for range maxAdminCalls {
		go func() { done <- client.Admin(t.Context(), "slow", nil, new(struct{})) }()
		next(t, entered)
	}
	wantError("echo", "too many")
	wantVerdict(t, client, parse(t, quick), events.Allow)
	close(release)
	for range maxAdminCalls {
		must(t, next(t, done))
	}
}

func TestShutdownAnswersWhatWasSent(t *testing.T) {
	f := start(t)
	client := f.host(t, "acme", "host-1")
	replies, resume := subscribe(t, client.Conn(), "replies"), f.stallDisk(t)
	const n = 2000
	for i := range n {
		must(t, client.Conn().PublishRequest(subject, "replies", []byte([]string{quick, durable}[i%2])))
	}
	must(t, client.Conn().Flush())
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if err := f.Shutdown(ended); !errors.Is(err, context.Canceled) || f.Err() == nil {
		t.Errorf("with the disk stalled, Shutdown returned %v and Err %v", err, f.Err())
	}
	resume()
	must(t, f.Shutdown(deadline(t)))
	for range n {
		if d := nextJSON[events.Decision](t, replies); !d.Allowed() {
			t.Fatalf("got %+v", d)
		}
	}
	if _, err := client.Decide(t.Context(), parse(t, quick)); !errors.Is(err, adapters.ErrUnreachable) {
		t.Errorf("after the shutdown, got %v", err)
	}
	f.PublishAsk(events.AskRecord{Corp: "acme"})
	if stats := f.Stats(); stats.Queued != 0 || stats.Waiting != 0 || stats.FeedDropped != 1 || len(f.lanes.bySubject) != 0 {
		t.Errorf("got %+v and %d lanes", stats, len(f.lanes.bySubject))
	}
}

func TestBusRestartKeepsCountersAndShowsInHealth(t *testing.T) {
	s := existing(t, &server.Options{})
	port := s.Addr().(*net.TCPAddr).Port
	down, up := make(chan struct{}, 8), make(chan struct{}, 8)
	f := startOn(t, bus.Config{URL: s.ClientURL(), Options: []nats.Option{
		nats.ReconnectWait(time.Millisecond),
		nats.DisconnectErrHandler(func(*nats.Conn, error) { down <- struct{}{} }),
		nats.ReconnectHandler(func(*nats.Conn) { up <- struct{}{} }),
	}}, Config{})
	client := f.host(t, "acme", "host-1")
	wantVerdict(t, client, parse(t, once), events.Allow)
	must(t, f.Err())

	s.Shutdown()
	next(t, down)
	next(t, down)
	if f.Err() == nil {
		t.Error("health is fine without a bus")
	}
	s = existing(t, &server.Options{Port: port})
	next(t, up)
	next(t, up)
	must(t, f.conn.Flush())
	must(t, f.Err())
	wantVerdict(t, client, parse(t, once), events.Block)

	s.Shutdown()
	next(t, down)
	must(t, f.Shutdown(deadline(t)))
}

func TestFloodingOriginsLeaveRoomAndATurnForAQuietOne(t *testing.T) {
	ls := newLanes()
	const flooders = 5
	for i := range flooders {
		for msg := (&nats.Msg{Subject: strconv.Itoa(i)}); ls.add(msg); {
			if ls.requests() > maxRequests {
				t.Fatal("the lanes are not bounded")
			}
		}
	}
	if !ls.add(&nats.Msg{Subject: "quiet"}) {
		t.Fatalf("no room is left after %d requests", ls.requests())
	}
	for range flooders {
		l, turn := ls.take(nil)
		if len(turn) != turnRequests {
			t.Errorf("a turn has %d requests", len(turn))
		}
		ls.endTurn(l, load{requests: len(turn)})
	}
	if l, _ := ls.take(nil); l.subject != "quiet" {
		t.Errorf("%s got a second turn first", l.subject)
	}
}

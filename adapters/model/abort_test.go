package model

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/events"
)

func TestAClientThatCutsAStreamPaysForIt(t *testing.T) {
	f := start(t, setup{})
	f.stall(anthropicStart+anthropicText, anthropicEnd)
	must(t, f.open(anthropicPath, streamed(anthropicRequest), anthropicStart+anthropicText).Close())
	row := f.wantRow(10, 4, true)
	next(t, next(t, f.forwarded).Context().Done())
	equal(t, f.budget().Current, row.Cost.Dollars())
	equal(t, f.Stats().UpstreamFailures, 0)
}

func TestUsageThatFollowsAHangUpIsUsed(t *testing.T) {
	f := start(t, setup{tune: func(p *Proxy) { p.linger = patience }})
	resume := f.stall(chatText, chatFinish+chatReport+chatDone)
	gone := make(chan struct{})
	front := f.front(func(r *http.Request) { context.AfterFunc(r.Context(), func() { close(gone) }) })
	reply, err := f.client.Post(front+"/v1/chat/completions", "", strings.NewReader(chatStreamRequest))
	must(t, err)
	must(t, reply.Body.Close())
	next(t, gone)
	close(resume)
	f.wantRow(10, 5, false)
}

func TestAClientThatLeavesAPlainCallPaysForTheTime(t *testing.T) {
	for wait, output := range map[time.Duration]int64{0: 1, 250 * time.Millisecond: 51, time.Minute: 100} {
		f := start(t, setup{})
		f.stall("", chatReply)
		ctx, leave := context.WithCancel(t.Context())
		go f.do(f.request(ctx, http.MethodPost, chatPath, chatRequest))
		next(t, f.forwarded)
		f.elapsed.Store(int64(wait))
		leave()
		f.wantRow(next(t, f.decided).Model.InputTokens, output, true)
	}
}

func TestAProviderThatCutsAStreamCutsTheClients(t *testing.T) {
	f := start(t, setup{})
	f.handleWith(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, chatText)
		w.(http.Flusher).Flush()
		panic(http.ErrAbortHandler)
	})
	if got := f.post(chatPath, chatStreamRequest); got.body != chatText || !errors.Is(got.err, io.ErrUnexpectedEOF) {
		t.Errorf("got %+v", got)
	}
	f.wantRow(next(t, f.decided).Model.InputTokens, 3, true)
}

func TestAFailedConnectionCostsOnlyOnceTheRequestIsSent(t *testing.T) {
	f := start(t, setup{})
	f.handleWith(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	f.post(geminiPath+"?key=secret", geminiRequest).wantRefusal(t, http.StatusBadGateway, true, "gemini")
	f.wantRow(next(t, f.decided).Model.InputTokens, 1, true)
	f.upstream.Close()
	f.post(geminiPath+"?key=secret", geminiRequest).wantRefusal(t, http.StatusBadGateway, true)
	f.wantRow(0, 0, false)
	f.do(f.request(t.Context(), http.MethodGet, "/gemini/v1beta/models?key=secret", "")).wantRefusal(t, http.StatusBadGateway, true)
	if log := f.log.String(); strings.Count(log, "no complete reply") != 3 || strings.Contains(log, "secret") {
		t.Errorf("the log is %s", log)
	}
}

// deaf loses the answer to every request, as a time-out would.
type deaf struct{ adapters.Engine }

func (d deaf) Decide(ctx context.Context, e *events.SecurityEvent) (events.Decision, error) {
	_, err := d.Engine.Decide(ctx, e)
	return events.Decision{}, errors.Join(err, adapters.ErrUnreachable)
}

func TestAHoldWhoseAnswerWasLostIsReleased(t *testing.T) {
	f := start(t, setup{tune: func(p *Proxy) { p.gate.Engine = deaf{p.gate.Engine} }})
	f.post(chatPath, chatRequest).wantRefusal(t, http.StatusServiceUnavailable, true)
	f.wantRow(0, 0, false)
	equal(t, f.budget().Current, 0)
	equal(t, len(f.forwarded), 0)
}

func TestASettlementSurvivesAnEngineOutage(t *testing.T) {
	f := start(t, setup{})
	resume := f.stall(chatText, chatReport+chatDone)
	rest := f.open(chatPath, chatStreamRequest, chatText)
	f.engine.LeaveBus()
	close(resume)
	_, err := io.ReadAll(rest)
	must(t, err)

	got := f.post(chatPath, chatRequest)
	if got.wantRefusal(t, http.StatusServiceUnavailable, true); strings.Contains(got.body, "bus") {
		t.Errorf("the refusal shows internals: %s", got.body)
	}
	// The refused call reached no engine, so it has nothing to settle.
	equal(t, f.engine.Client.SettleStats().Pending, 1)
	f.engine.JoinBus()
	equal(t, f.wantRow(10, 5, false).Cost.Dollars(), f.budget().Current)
}

func TestACallAdmittedDuringAnOutageIsChargedAfterIt(t *testing.T) {
	f := start(t, setup{failOpen: true})
	f.engine.LeaveBus()
	f.post(chatPath, chatRequest).want(t, http.StatusOK, chatReply)
	f.engine.JoinBus()
	equal(t, f.wantRow(10, 5, false).Cost.Dollars(), f.budget().Spent)
}

func TestALongCallKeepsItsHold(t *testing.T) {
	f := start(t, setup{tune: func(p *Proxy) { p.renewEvery = time.Millisecond }})
	resume := f.stall(chatText, chatReport+chatDone)
	f.open(chatPath, chatStreamRequest, chatText)
	first := next(t, f.decided)
	for range 4 {
		f.elapsed.Add(int64(6 * time.Minute))
		// The last of these was sent after the clock moved.
		for range len(f.decided) + 2 {
			equal(t, next(t, f.decided).Model.Call, first.Model.Call)
		}
	}
	if counter := f.budget(); counter.Held == 0 || counter.Spent != 0 {
		t.Errorf("after 24 minutes the counter is %+v", counter)
	}
	close(resume)
	f.wantRow(10, 5, false)
}

func TestShutdownSettlesWhatItCutsShort(t *testing.T) {
	f := start(t, setup{})
	f.stall(anthropicStart, "")
	f.open(anthropicPath, streamed(anthropicRequest), anthropicStart)
	over, cancel := context.WithCancel(t.Context())
	cancel()
	equal(t, f.Shutdown(over), context.Canceled)
	equal(t, len(f.usages), 1)
	f.wantRow(10, 1, true)
	equal(t, f.Stats(), Stats{Requests: 1, Metered: 1, Estimated: 1})
}

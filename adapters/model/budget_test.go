package model

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/events"
)

func TestParallelCallsNeverPassTheCap(t *testing.T) {
	const calls, limit = 200, 0.05
	f := start(t, setup{limit: fmt.Sprintf("{cost: %g, calendar: day}", limit)})
	f.reply(http.StatusOK, `{"usage":{"prompt_tokens":10,"completion_tokens":4000}}`)
	f.post(chatPath, `{"model":"gpt-4o","max_tokens":4000}`)
	total := f.wantRow(10, 4000, false).Cost
	next(t, f.forwarded)
	next(t, f.decided)

	// Every admitted call runs until all have been decided, and uses its whole cap.
	resume := f.stall("", `{"usage":{"prompt_tokens":10,"completion_tokens":100}}`)
	answers := make(chan answer)
	for range calls {
		go func() { answers <- f.post(chatPath, chatRequest) }()
	}
	for range calls {
		next(t, f.decided)
	}
	if during := f.budget(); during.Held == 0 || during.Current > limit {
		t.Errorf("with the calls in flight the counter is %+v", during)
	}
	close(resume)
	admitted := 0
	for range calls {
		if got := next(t, answers); got.status == http.StatusOK {
			admitted++
			total += f.wantRow(10, 100, false).Cost
		} else {
			got.wantRefusal(t, http.StatusTooManyRequests, true, "budget", "in flight")
		}
	}
	if after := f.budget(); admitted < 8 || after.Held != 0 || after.Spent != total.Dollars() || after.Spent > limit {
		t.Errorf("%d calls cost %s in the ledger, and the counter is %+v", admitted, total, after)
	}
	equal(t, len(f.forwarded), admitted)
}

func TestAFinishedCallNeverBlocksTheNext(t *testing.T) {
	f := start(t, setup{limit: "{concurrent: 1}"})
	// The provider keeps each reply open after its last event, where a client stops reading.
	for range 10 {
		for _, c := range []struct{ path, request, reply string }{
			{chatPath, chatRequest, chatReply},
			{chatPath, chatStreamRequest, chatStream},
			{responsesPath, `{"stream":true}`, responsesEnd},
			{anthropicPath, streamed(anthropicRequest), anthropicStart + anthropicEnd},
			{geminiStreamPath, geminiRequest, "[" + geminiEnd + "]"},
		} {
			f.stall(c.reply, "")
			must(t, f.open(c.path, c.request, c.reply).Close())
		}
		f.reply(http.StatusOK, sse(geminiEnd))
		f.post(geminiStreamPath+"?alt=sse", geminiRequest).want(t, http.StatusOK, sse(geminiEnd))
	}
	must(t, f.Shutdown(t.Context()))
	equal(t, len(f.usages), 60)
}

// denying is an operator who denies every ask.
type denying struct{ adapters.Engine }

func (denying) WaitForAsk(context.Context, string) (events.AskState, error) {
	return events.AskState{Status: events.AskDenied}, nil
}

func TestRefusalsSayWhetherToRetry(t *testing.T) {
	t.Run("spent", func(t *testing.T) {
		f := start(t, setup{limit: "{count: 1, calendar: day}"})
		f.post(chatPath, chatRequest).want(t, http.StatusOK, chatReply)
		f.post(chatPath, chatRequest).wantRefusal(t, http.StatusTooManyRequests, false, "budget: 1 of 1", "12h0m0s", "2026-10-16T00:00:00Z")
		equal(t, len(f.forwarded), 1)
	})
	t.Run("never fits", func(t *testing.T) {
		start(t, setup{limit: "{tokens: 50, window: 1s}"}).post(chatPath, chatRequest).wantRefusal(t, http.StatusTooManyRequests, false, "budget", "waiting will not")
	})
	t.Run("short window", func(t *testing.T) {
		f := start(t, setup{limit: "{count: 1, window: 30s, fixed: true}"})
		f.post(chatPath, chatRequest)
		f.elapsed.Store(int64(10500 * time.Millisecond))
		got := f.post(chatPath, chatRequest)
		got.wantRefusal(t, http.StatusTooManyRequests, true, "try again in 20s")
		equal(t, got.header.Get("Retry-After")+" "+got.header.Get("Retry-After-Ms"), "20 19500")
	})
	t.Run("no limit", func(t *testing.T) {
		f := start(t, setup{tune: func(p *Proxy) { p.gate.Engine = denying{p.gate.Engine} }, rules: `
- {id: no-gpt, event: model.request, match: 'model.name == "gpt-4o"', action: block}
- {id: ask-claude, event: model.request, match: 'model.provider == "anthropic"', action: ask}
- {id: broken, event: model.request, match: 'model.provider == "gemini" && labels["team"] == "a"', action: block}`})
		f.post(chatPath, chatRequest).wantRefusal(t, http.StatusForbidden, false, "no-gpt")
		f.post(anthropicPath, anthropicRequest).wantRefusal(t, http.StatusForbidden, false, "ask-claude", "denied")
		f.post(geminiPath, geminiRequest).wantRefusal(t, http.StatusForbidden, false, "broken", "could not be evaluated")
		equal(t, len(f.forwarded)+len(f.usages), 0)
	})
}

func TestAnAdmittedCapIsApplied(t *testing.T) {
	f := start(t, setup{limit: "{tokens: 10000, calendar: day, lower_output: 100}"})
	f.reply(http.StatusInternalServerError, "")
	for _, c := range []struct {
		path, request, sent string
		choices             int64
	}{
		{chatPath, `{"model":"o3", "n":3}`, `{"max_completion_tokens":%d,"model":"o3", "n":3}`, 3},
		{chatPath, `{"model":"gpt-4o", "max_tokens": 32000 }`, `{"model":"gpt-4o", "max_tokens": %d }`, 1},
		{responsesPath, `{"max_output_tokens":null}`, `{"max_output_tokens":%d}`, 1},
		{anthropicPath, `{"max_tokens":32000}`, `{"max_tokens":%d}`, 1},
		{geminiPath, `{"contents":[]}`, `{"generationConfig":{"maxOutputTokens":%d},"contents":[]}`, 1},
	} {
		f.post(c.path, c.request)
		room := 10000 - next(t, f.decided).Model.InputTokens
		equal(t, next(t, f.forwarded).body, fmt.Sprintf(c.sent, room/c.choices))
	}
}

func TestAnOpenCapIsNotWritten(t *testing.T) {
	f := start(t, setup{})
	const request = `{"model":"gpt-4o","n":2}`
	resume := f.stall(" ", chatReply)
	f.open(chatPath, request, " ")
	equal(t, next(t, f.forwarded).body, request)
	if held := f.budget().Held; held < 2*events.OpenOutputTokens*10e-6 {
		t.Errorf("only $%g is held", held)
	}
	close(resume)
	f.wantRow(10, 5, false)
}

func TestACapTooSmallToSendIsARefusal(t *testing.T) {
	f := start(t, setup{limit: "{tokens: 20, calendar: day}"})
	f.post(responsesPath, `{}`).wantRefusal(t, http.StatusTooManyRequests, false, "budget", "may take 24")
	equal(t, len(f.forwarded), 0)
}

func TestAnAddedCapIsLoweredOnceIfRejected(t *testing.T) {
	f := start(t, setup{limit: "{tokens: 100000, calendar: day}"})
	const complaint = `{"error":{"message":"max_tokens is too large: 99000. This model supports at most 16384 completion tokens."}}`
	f.handleWith(func(w http.ResponseWriter, _ *http.Request) {
		if strings.Contains(next(t, f.forwarded).body, `"max_completion_tokens":16384,`) {
			_, _ = io.WriteString(w, chatReply)
			return
		}
		w.Header().Set("Content-Encoding", "gzip")
		w.WriteHeader(http.StatusBadRequest)
		_, _ = io.WriteString(w, compress(t, "gzip", complaint))
	})
	f.post(chatPath, `{"model":"gpt-4o"}`).want(t, http.StatusOK, chatReply)
	f.wantRow(10, 5, false)

	f.reply(http.StatusBadRequest, complaint)
	f.post(chatPath, `{"model":"gpt-4o"}`).want(t, http.StatusBadRequest, complaint)
	equal(t, len(f.forwarded), 2)
	f.post(chatPath, `{"model":"gpt-4o","max_tokens":99000}`).want(t, http.StatusBadRequest, complaint)
	equal(t, len(f.forwarded), 3)
}

func TestEachKeyHasItsOwnBudget(t *testing.T) {
	f := start(t, setup{limit: "{count: 1, calendar: day, per: [credential]}"})
	f.post(chatPath, chatRequest, "Authorization", "Bearer secret-a").want(t, http.StatusOK, chatReply)
	equal(t, next(t, f.forwarded).Header.Get("Authorization"), "Bearer secret-a")
	asked := next(t, f.decided)
	equal(t, asked.Credential+" "+asked.ClientIP+" "+asked.VM, events.Digest("secret-a")+" 127.0.0.1 one")
	if row := next(t, f.settled); !strings.HasPrefix(row.Credential, "key:") {
		t.Errorf("the ledger has the credential %q", row.Credential)
	}
	for _, got := range []answer{
		f.post(chatPath, chatRequest, "Authorization", "bearer   secret-a", "X-Api-Key", "decoy"),
		f.post(chatPath, chatRequest, "Api-Key", "secret-a"),
		f.post(anthropicPath, anthropicRequest, "X-Api-Key", "secret-a", "Authorization", "Bearer decoy"),
		f.post("/openrouter/api/v1/messages", anthropicRequest, "X-Api-Key", "decoy", "Authorization", "Bearer secret-a"),
		f.post(geminiPath, geminiRequest, "X-Goog-Api-Key", "secret-a"),
		f.post(geminiPath+"?key=secret%2Da", geminiRequest),
	} {
		got.wantRefusal(t, http.StatusTooManyRequests, false)
	}
	f.post(geminiPath+"?key=secret-a", geminiRequest, "X-Goog-Api-Key", "decoy").wantRefusal(t, http.StatusBadRequest, false, "two different")
	f.post(chatPath, chatRequest, "Authorization", "Bearer secret-b").want(t, http.StatusOK, chatReply)
}

package engine_test

import (
	"testing"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/events"
)

func TestARequestThatIsSentBackIsObservedOnce(t *testing.T) {
	seen := 0
	eng, err := engine.New(engine.Config{
		Rules:   compile(t, "id: large, event: http.request, match: http.bytes > 10, action: ask"),
		Observe: func(*events.SecurityEvent) { seen++ },
	})
	if err != nil {
		t.Fatal(err)
	}
	post := func(body events.HTTP) events.Decision {
		body.Method, body.Host = "POST", "a.test"
		return eng.Decide(&events.SecurityEvent{Type: events.HTTPRequest, HTTP: &body})
	}
	equal(t, "needs_size", post(events.HTTP{Unsized: true, Body: events.BodyUnread}).NeedsSize, true)
	equal(t, "needs_body", post(events.HTTP{Bytes: 20, Body: events.BodyUnread}).NeedsBody, true)
	equal(t, "the verdict", post(events.HTTP{Bytes: 20, Body: events.BodyStreamed}).Verdict, events.Ask)
	equal(t, "events observed", seen, 1)
}

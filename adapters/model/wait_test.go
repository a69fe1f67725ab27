package model

import (
	"net/http"
	"testing"
)

func TestACallWaitsForHoldsInFlight(t *testing.T) {
	f := start(t, setup{rules: "- {id: one, event: model.request, limit: {concurrent: 1}, action: block}", tune: func(p *Proxy) { p.gate.HoldWait = patience }})
	const path, body = "/openai/v1/chat/completions", `{"model":"gpt-4o","max_tokens":10}`
	finish := f.stall(" ", chatReply)
	running := f.open(path, body, " ")
	defer running.Close()
	next(t, f.decided)

	f.reply(http.StatusOK, chatReply)
	second := make(chan answer)
	go func() { second <- f.post(path, body) }()
	equal(t, next(t, f.decided).Model.CanWait, true)
	next(t, f.decided)
	equal(t, len(f.forwarded), 1)

	close(finish)
	next(t, second).want(t, http.StatusOK, chatReply)
}

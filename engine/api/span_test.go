package api

import (
	"errors"
	"math"
	"testing"
	"time"
)

func TestParseSpan(t *testing.T) {
	const day = 24 * time.Hour
	for text, want := range map[string]time.Duration{
		"0": 0, "0s": 0, "+10m": 10 * time.Minute, "1h0m0s": time.Hour, "500MS": 500 * time.Millisecond, "1.5µs": 1500,
		"7D": 7 * day, "1d12h": 36 * time.Hour, "2w": 14 * day, "99999w2000000h": math.MaxInt64,
	} {
		if got, err := ParseSpan(text); err != nil || got != want {
			t.Errorf("%s: got %v and %v, want %v", text, got, err, want)
		}
	}
	for text, months := range map[string]bool{
		"": false, "+": false, "10": false, "-1m": false, "1d-1h": false, "1y": false, "6mo": false,
		"6M": true, "1.5M": true, "1M30s": true, "1d6M": true,
	} {
		if got, err := ParseSpan(text); err == nil || errors.Is(err, ErrMonths) != months {
			t.Errorf("%q: got %v and %v", text, got, err)
		}
	}
}

func TestAWaiverTakesDaysAndABadOneIsTheSendersFault(t *testing.T) {
	f := newFixture(t, someRules)
	f.decide(`{"type":"mcp.request"}`)
	route := "POST /v1/asks/" + f.Engine.Asks()[0].ID + "/approve"
	for _, span := range []string{"99999h", "6M", "-1m", "10"} {
		f.want(400, route, `{"for":"`+span+`"}`, bearer)
	}
	a, err := answer(f.Engine, true, Answer{ID: f.Engine.Asks()[0].ID, For: "1d12h"})
	must(t, err)
	if got := a.WaivedUntil.Sub(a.Answered); got != 36*time.Hour {
		t.Errorf("waived for %v, want 36h", got)
	}
}

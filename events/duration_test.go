package events_test

import (
	"errors"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/weir/weir/events"
)

func TestParseDuration(t *testing.T) {
	const day = 24 * time.Hour
	for text, want := range map[string]time.Duration{
		"0": 0, "0s": 0, "+10m": 10 * time.Minute, "010s": 10 * time.Second, "1.s": time.Second, ".5h": 30 * time.Minute,
		"500MS": 500 * time.Millisecond, "1.5µs": 1500, "2μs": 2000, "3us": 3000, "7ns": 7,
		"1_000s": 1000 * time.Second, "2 Weeks": 14 * day, "1 hr 30 mins": 90 * time.Minute, "30m1d": day + 30*time.Minute,
		"0.7w": 49 * day / 10, "99999w": 100_000 * day, "99999w2000000h": math.MaxInt64,
		strings.Repeat("0", 99) + "1s": time.Second, "1." + strings.Repeat("0", 99) + "s": time.Second, strings.Repeat("9", 99) + "ns": math.MaxInt64,
	} {
		if got, err := events.ParseDuration(text); err != nil || got != want {
			t.Errorf("%s: got %v and %v, want %v", text, got, err, want)
		}
	}
	for text, unit := range map[string]string{
		"": "", "+": "", "10": "", ".s": "", "-1m": "", "1d-1h": "", "1h30": "", "1y": "y", "6mo": "mo", "2hs": "hs", "1d6M": "M",
	} {
		got, err := events.ParseDuration(text)
		bad, named := errors.AsType[*events.UnitError](err)
		if err == nil || named != (unit != "") || named && bad.Unit != unit {
			t.Errorf("%q: got %v and %v", text, got, err)
		}
	}
}

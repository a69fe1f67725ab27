package api

import (
	_ "embed"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/events"
	"github.com/weir/weir/rules"
)

//go:embed attempts.yaml
var attemptsRule string

// These must agree with attempts.yaml.
const attemptsRuleID, attemptsCorp, attemptsOrigin = "weir-sign-in", "weir", "weir.api"

// The names of the signals.
const signInAttempt, bearerAttempt = "sign-in", "bearer"

// SignInRule returns the rule that limits failed sign-ins, to be compiled beside
// the user's rules.
func SignInRule() rules.File {
	return rules.File{Name: "(built in)", Text: []byte(attemptsRule)}
}

// reportAttempt tells the engine of an attempt, and returns how long its address
// is locked out for, or zero. It heeds the built-in rule and not the verdict, so a
// user's rule that happens to match the signal cannot lock the operator out.
func reportAttempt(eng *engine.Engine, r *http.Request, name string, right bool) time.Duration {
	ev := events.SecurityEvent{
		Type: events.SignalReport, Corp: attemptsCorp, VM: "api", Origin: attemptsOrigin,
		Signal: &events.Signal{Name: name},
	}
	if !right {
		ev.Signal.Value = 1
	}
	if client, err := netip.ParseAddrPort(r.RemoteAddr); err == nil {
		ev.ClientIP = client.Addr().WithZone("").String()
	}
	d := eng.Decide(&ev)
	if !slices.ContainsFunc(d.Matches, func(m events.Match) bool { return m.Rule == attemptsRuleID }) {
		return 0
	}
	return max(d.RetryAfter(), time.Second)
}

func refuseLocked(w http.ResponseWriter, wait time.Duration) {
	wait = (wait + time.Second - 1).Truncate(time.Second)
	w.Header().Set("Retry-After", strconv.Itoa(int(wait/time.Second)))
	fail(w, http.StatusTooManyRequests, fmt.Errorf("too many failed attempts from this address; try again in %s", wait))
}

package guard

import (
	"cmp"
	"io"
	"math"
	"net/http"
	"strconv"
	"time"

	"github.com/rs/zerolog"

	"github.com/weir/weir/events"
)

// Refuse answers a request with a decision that refused it, as [Guard.Wrap] does.
func Refuse(w http.ResponseWriter, d events.Decision) { write(w, refusal(d)) }

// refusal is the whole answer. Unless the rule chose one, its body is only the
// name of its status.
func refusal(d events.Decision) events.Response {
	status, header, chosen := http.StatusForbidden, http.Header{}, cmp.Or(d.Response, &events.Response{})
	switch cause := d.Cause(); {
	case d.Error != "":
		status, chosen = http.StatusServiceUnavailable, &events.Response{}
	case d.RetryAfterMS > 0 || cause != nil && cause.Figures != nil:
		status = http.StatusTooManyRequests
	}
	header.Set("Content-Type", "text/plain; charset=utf-8")
	header.Set("Cache-Control", "no-store")
	setQuota(header, d.Quota)
	if d.RetryAfterMS > 0 {
		header.Set("Retry-After", strconv.FormatInt((d.RetryAfterMS+999)/1000, 10))
	}
	for name, value := range chosen.Headers {
		header.Set(name, value)
	}
	answer := events.Response{Status: cmp.Or(chosen.Status, status), Headers: map[string]string{}}
	answer.Body = cmp.Or(chosen.Body, http.StatusText(answer.Status)+"\n")
	for name := range header {
		answer.Headers[name] = header.Get(name)
	}
	return answer
}

func write(w http.ResponseWriter, answer events.Response) {
	for name, value := range answer.Headers {
		w.Header().Set(name, value)
	}
	w.WriteHeader(answer.Status)
	_, _ = io.WriteString(w, answer.Body)
}

func setQuota(header http.Header, q events.Quota) {
	if q.Rule == "" {
		return
	}
	header.Set("X-RateLimit-Limit", strconv.FormatFloat(math.Floor(q.Limit), 'f', 0, 64))
	header.Set("X-RateLimit-Remaining", strconv.FormatFloat(math.Floor(q.Remaining), 'f', 0, 64))
	if !q.Reset.IsZero() {
		header.Set("X-RateLimit-Reset", strconv.FormatInt(q.Reset.Add(time.Second-1).Unix(), 10))
	}
}

// logged writes the line of a decision that is a denial. It leaves out the
// reason, which quotes keys that the client may have chosen.
func (g *Guard) logged(c Caller, kind events.Type, d events.Decision) events.Decision {
	if d.Allowed() {
		return d
	}
	line := g.denial(c, kind)
	if cause := d.Cause(); cause != nil {
		line.Str("rule", cause.Rule)
	}
	if d.Error != "" {
		line.Str("error", d.Error)
	}
	line.Msg("denied")
	return d
}

// turnAway refuses a request that never reaches the engine.
func (g *Guard) turnAway(c Caller, status int, why string) events.Decision {
	g.denial(c, events.HTTPRequest).Str("error", why).Msg("denied")
	return events.Decision{Verdict: events.Block, Response: &events.Response{Status: status}}
}

func (g *Guard) denial(c Caller, kind events.Type) *zerolog.Event {
	g.denials.Add(1)
	return g.cfg.Log.Warn().Str("event", string(kind)).Str("remote", strconv.Quote(c.address()))
}

package http

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/weir/weir/adapters/internal/outbound"
	"github.com/weir/weir/adapters/secrets"
	"github.com/weir/weir/events"
)

// refusal is an answer of the adapter's own.
type refusal struct {
	status     int
	message    string
	rule       string
	retryAfter time.Duration
	// needsSize says that the request can be judged once its body is measured.
	needsSize bool
	// needsBody says that a person can be asked once its body is pinned.
	needsBody bool
}

// refuse counts an outcome and words it.
func refuse(outcome *atomic.Uint64, status int, message string) *refusal {
	outcome.Add(1)
	return &refusal{status: status, message: message}
}

func (s *Server) overloaded() *refusal {
	no := refuse(&s.count.overloaded, http.StatusTooManyRequests, "too much is in flight")
	no.retryAfter = time.Second
	return no
}

// refusalFor words a decision that does not allow.
func (s *Server) refusalFor(d *events.Decision) *refusal {
	if d.NeedsSize || d.NeedsBody {
		return &refusal{needsSize: d.NeedsSize, needsBody: d.NeedsBody}
	}
	no, cause := refuse(&s.count.refused, http.StatusForbidden, d.Reason), d.Cause()
	if cause != nil {
		no.rule = cause.Rule
	}
	switch {
	case d.Error != "":
		s.log.Warn().Str("error", d.Error).Msg("refused a request that could not be decided")
		return &refusal{status: http.StatusServiceUnavailable, message: "the rules cannot be checked now, so the request was not sent", retryAfter: time.Second}
	case cause == nil:
	case cause.Error != "":
		no.message = cause.Rule + ": the rule could not be evaluated for this request"
	case d.Verdict != events.Ask && (cause.Figures != nil || cause.Locked):
		no.status, no.retryAfter = http.StatusTooManyRequests, d.RetryAfter()
	}
	return no
}

// bodyFailed words the failure to read or hold a request's body.
func (s *Server) bodyFailed(err error) *refusal {
	switch {
	case errors.Is(err, errNoRoom):
		return s.overloaded()
	case errors.Is(err, errTooLarge):
		return refuse(&s.count.invalid, http.StatusRequestEntityTooLarge,
			"a rule reads http.bytes, so a body without Content-Length may have at most "+strconv.FormatInt(s.limits.spool, 10)+" bytes")
	case errors.Is(err, os.ErrDeadlineExceeded):
		return refuse(&s.count.invalid, http.StatusRequestTimeout, "the body paused for more than "+s.limits.body.String())
	case errors.Is(err, errSpool):
		s.log.Error().Err(err).Msg("a request was refused")
		return refuse(&s.count.overloaded, http.StatusServiceUnavailable, errSpool.Error())
	}
	return refuse(&s.count.invalid, http.StatusBadRequest, "the body is malformed or cut short")
}

// upstreamFailed logs no more than the network's own errors, since others can quote a URL or a reply.
func (x *exchange) upstreamFailed(err error) *refusal {
	no := &refusal{status: http.StatusBadGateway, message: "no usable reply came from " + x.target.String()}
	if x.r.Context().Err() != nil {
		return no
	}
	x.count.upstreamFailures.Add(1)
	entry := x.log.Warn().Str("vm", x.guest.VM).Stringer("target", x.target)
	if unreadable, is := errors.AsType[*secrets.Unreadable](err); is {
		entry, no.message = entry.Err(unreadable), "a secret for "+x.target.host+" could not be read"
	} else if refused, is := errors.AsType[*outbound.Refused](err); is {
		entry, no.message = entry.Err(refused), refused.Error()
	} else if lookup, is := errors.AsType[*net.DNSError](err); is {
		entry, no.message = entry.Err(lookup), x.target.host+" could not be resolved"
	} else if certificate, is := errors.AsType[*tls.CertificateVerificationError](err); is {
		entry, no.message = entry.Err(certificate), "the certificate of "+x.target.host+" could not be verified"
	} else if network, is := errors.AsType[*net.OpError](err); is {
		entry = entry.Err(network)
	} else {
		entry = entry.Type("error_type", err)
	}
	entry.Msg("an upstream gave no reply")
	return no
}

func (no *refusal) render(header http.Header) (body string) {
	header.Set("Content-Type", "text/plain; charset=utf-8")
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Cache-Control", "no-store")
	if no.rule != "" {
		header.Set("Weir-Rule", no.rule)
	}
	if no.retryAfter > 0 {
		header.Set("Retry-After", strconv.FormatInt(int64((no.retryAfter+time.Second-1)/time.Second), 10))
	}
	if no.status == http.StatusProxyAuthRequired {
		header.Set("Proxy-Authenticate", `Basic realm="weir"`)
	}
	return "weir: " + no.message + "\n"
}

func (no *refusal) answer(w http.ResponseWriter) {
	body := no.render(w.Header())
	w.WriteHeader(no.status)
	_, _ = io.WriteString(w, body) // A client that has gone needs no answer.
}

// answerRaw answers on a connection that the server has given up.
func (no *refusal) answerRaw(conn io.Writer) {
	reply := http.Response{StatusCode: no.status, ProtoMajor: 1, ProtoMinor: 1, Header: http.Header{}, Close: true}
	body := no.render(reply.Header)
	reply.Body, reply.ContentLength = io.NopCloser(strings.NewReader(body)), int64(len(body))
	_ = reply.Write(conn)
}

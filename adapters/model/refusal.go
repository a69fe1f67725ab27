package model

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/weir/weir/adapters/model/internal/wire"
	"github.com/weir/weir/events"
)

const (
	// shortWait is for what may clear at any moment.
	shortWait = time.Second
	// longestWait is the most that a client is told to wait. Beyond it some SDKs
	// ignore the header, and others sleep for however long it says.
	longestWait = time.Minute
)

var overloaded = wire.Refusal{Status: http.StatusTooManyRequests, Message: "too many requests are in flight", RetryAfter: shortWait}

// refusalFor words a decision that does not allow.
func refusalFor(d *events.Decision) wire.Refusal {
	cause := d.Cause()
	switch {
	case d.Error != "":
		return wire.Refusal{Status: http.StatusServiceUnavailable, Message: "budgets cannot be checked now, so the call was not made", RetryAfter: shortWait}
	case cause != nil && cause.Error != "":
		return wire.Refusal{Status: http.StatusForbidden, Message: cause.Rule + ": the rule could not be evaluated for this call"}
	case d.Verdict == events.Ask || cause == nil || cause.Figures == nil:
		return wire.Refusal{Status: http.StatusForbidden, Message: d.Reason}
	}
	refusal := wire.Refusal{Status: http.StatusTooManyRequests, Message: d.Reason}
	switch wait := d.RetryAfter(); {
	case d.InFlight:
		if refusal.RetryAfter = shortWait; wait > 0 {
			refusal.RetryAfter = min(wait, shortWait)
		}
		refusal.Message += "; calls in flight hold the rest, so try again shortly"
	case wait > 0:
		if wait <= longestWait {
			refusal.RetryAfter = wait
		}
		refusal.Message += "; try again in " + (wait + time.Second - 1).Truncate(time.Second).String()
	default:
		refusal.Message += "; waiting will not make room for this call"
	}
	refusal.Message += resetOf(d.Quota)
	return refusal
}

// tooLittleLeft is the refusal of a call that cannot be sent with the output cap it was admitted with.
func tooLittleLeft(quota events.Quota, what string) wire.Refusal {
	left := fmt.Sprintf("%g of %g left is too little for %s", quota.Remaining, quota.Limit, what)
	return wire.Refusal{Status: http.StatusTooManyRequests, Message: quota.Rule + ": " + left + resetOf(quota)}
}

func resetOf(quota events.Quota) string {
	if quota.Reset.IsZero() {
		return ""
	}
	return "; the limit resets at " + quota.Reset.Add(time.Second-1).UTC().Format(time.RFC3339)
}

func (x *exchange) refuse(outcome *atomic.Uint64, refusal wire.Refusal) {
	outcome.Add(1)
	x.answer(refusal)
}

func (x *exchange) answer(refusal wire.Refusal) {
	refusal = refusal.For(x.r.Header)
	refusal.AWS = x.provider == "bedrock"
	body := refusal.Render(wire.ErrorFormat(x.provider, x.r.URL.Path, x.r.Header), x.w.Header())
	x.w.WriteHeader(refusal.Status)
	_, _ = x.w.Write(body) // A client that has gone needs no answer.
}

// reject refuses a request for what it is, whatever the rules would say.
func (x *exchange) reject(status int, message string) {
	x.refuse(&x.count.invalid, wire.Refusal{Status: status, Message: message})
}

func (x *exchange) refuseUnmetered(what string) {
	x.log.Warn().Str("vm", x.guest.VM).Msgf("refused: a request to %s that cannot be metered; see --allow-unmetered", x.provider)
	x.refuse(&x.count.refused, wire.Refusal{Status: http.StatusForbidden, Message: fmt.Sprintf(
		"%s cannot be metered, so it is refused; the operator can allow %s as an unmetered route",
		what, strings.TrimSuffix(x.provider+x.r.URL.Path, "/"))})
}

// upstreamFailed answers a request that got no usable reply.
func (x *exchange) upstreamFailed(err error) {
	x.noteFailure(err)
	x.answer(wire.Refusal{Status: http.StatusBadGateway, Message: "no usable reply came from " + x.provider, RetryAfter: shortWait})
}

// noteFailure records a failure of the provider's, unless the client caused it by leaving.
func (x *exchange) noteFailure(err error) {
	if x.r.Context().Err() != nil {
		return
	}
	x.count.upstreamFailures.Add(1)
	// Errors from above the network can quote the URL, or bytes of the reply.
	entry := x.log.Warn().Str("provider", x.provider).Str("vm", x.guest.VM)
	if network, is := errors.AsType[*net.OpError](err); is {
		entry = entry.Err(network)
	} else if certificate, is := errors.AsType[*tls.CertificateVerificationError](err); is {
		entry = entry.Err(certificate)
	} else {
		entry = entry.Type("error_type", err)
	}
	entry.Msg("a model provider gave no complete reply")
}

package model

import (
	"bytes"
	"cmp"
	"errors"
	"mime"
	"net/http"
	"slices"
	"strings"

	"github.com/weir/weir/adapters/internal/coding"
	"github.com/weir/weir/adapters/model/internal/sigv4"
	"github.com/weir/weir/adapters/model/internal/wire"
	"github.com/weir/weir/events"
	"github.com/weir/weir/events/lazy"
)

var awsRegion = lazy.Regexp(`\.([a-z]{2,4}(?:-[a-z]+)+-\d+)\.(?:vpce\.)?(?:amazonaws\.com|api\.aws)`)

// isBedrock reports whether the provider is one whose name is also that of its AWS service.
func (x *exchange) isBedrock() bool { return x.provider == "bedrock" || x.provider == "bedrock-mantle" }

// maySign reports whether Weir might sign the request. It leaves an API key alone, and
// sends a session token in the clear only where the operator said to.
func (x *exchange) maySign() bool {
	named := x.upstreams[x.provider]
	return x.isBedrock() && (x.signature != nil || x.signBedrock && x.r.Header.Get("Authorization") == "") &&
		(x.upstream.Scheme == "https" || named != nil && named.Scheme == x.upstream.Scheme && named.Host == x.upstream.Host)
}

// checkSignature settles who signs the request, and answers it if nobody can. Weir
// lends its key only to a guest that has the same one, unless the operator said to.
func (x *exchange) checkSignature(body []byte) (usable bool) {
	if x.maySign() {
		switch key := sigv4.Load(x.r.Context()); {
		case key != nil && (x.signBedrock || key.Made(x.signature, x.r, body, x.now())):
			x.key, x.credential = key, events.Digest(key.ID())
		case x.signBedrock:
			x.refuse(&x.count.refused, wire.Refusal{Status: http.StatusForbidden, Message: "Weir is to sign this request, but has no AWS credentials"})
			return false
		case !x.judged:
			x.log.Warn().Str("vm", x.guest.VM).Msg("AWS will reject a signature that was made for Weir's address; give Weir the guest's AWS key, or use --sign-bedrock or --intercept")
		}
	}
	if !x.sealed() {
		return true
	}
	if i := slices.IndexFunc(x.signature.Headers, func(name string) bool { return slices.Contains(steering, name) }); i >= 0 {
		x.reject(http.StatusBadRequest, "the signature covers "+x.signature.Headers[i]+", which cannot be passed on")
		return false
	}
	return true
}

// sealed reports whether the request must go as it came, for its signature's sake.
func (x *exchange) sealed() bool { return x.signature != nil && x.key == nil }

// checkSealed says why a sealed call could not be metered as it stands.
func (x *exchange) checkSealed(request *wire.Request, body []byte) error {
	media, options, _ := mime.ParseMediaType(x.r.Header.Get("Content-Type"))
	plain := media == "application/json" && strings.EqualFold(cmp.Or(options["charset"], "utf-8"), "utf-8")
	switch {
	case coding.Of(x.r.Header) != "", !plain && slices.Contains(x.signature.Headers, "Content-Type"):
		return errors.New("a signed request must be application/json, and not compressed")
	case !bytes.Equal(request.Body(0), body):
		return errors.New("a signed request cannot be changed, so it must ask for its usage (stream_options.include_usage) and name no output cap of zero")
	}
	return nil
}

// sign gives the request for the provider a valid signature: Weir's, or else the guest's.
func (x *exchange) sign(out *http.Request, body []byte) {
	switch {
	case x.key != nil:
		guest := cmp.Or(x.signature, new(sigv4.Signature))
		region := cmp.Or(guest.Region, x.key.Region, "us-east-1")
		if match := awsRegion.FindStringSubmatch(out.URL.Host); match != nil {
			region = match[1]
		}
		service := x.provider
		if strings.HasPrefix(guest.Service, "bedrock") && !x.signBedrock {
			service = guest.Service
		}
		x.key.Sign(out, body, service, region, x.now())
	case x.signature != nil:
		for _, name := range x.signature.Headers {
			if values := x.r.Header[name]; values != nil && name != "Upgrade" {
				out.Header[name] = values
			}
		}
		if x.judged {
			out.Host = x.r.Host
		}
	}
}

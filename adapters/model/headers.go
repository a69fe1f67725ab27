package model

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"strings"

	"github.com/weir/weir/adapters/model/internal/wire"
	"github.com/weir/weir/adapters/secrets"
	"github.com/weir/weir/events"
)

var hopByHop = []string{
	"Connection", "Keep-Alive", "Proxy-Authenticate", "Proxy-Authorization", "Proxy-Connection",
	"Te", "Trailer", "Transfer-Encoding", "Upgrade",
}

// steering could give a request another method or path than was classified, or
// keep the usage out of its reply.
var steering = []string{
	"X-Http-Method-Override", "X-Http-Method", "X-Method-Override", "X-Original-Url", "X-Rewrite-Url", "X-Goog-Fieldmask",
}

func remove(header http.Header, names ...string) {
	for _, name := range names {
		delete(header, name)
	}
}

func removeHopByHop(header http.Header) {
	for _, list := range header["Connection"] {
		for name := range strings.SplitSeq(list, ",") {
			header.Del(strings.TrimSpace(name))
		}
	}
	remove(header, hopByHop...)
}

// upstreamHeader is the header of a metered request, whose body is sent decoded.
func upstreamHeader(client http.Header, stream bool) http.Header {
	header := client.Clone()
	removeHopByHop(header)
	remove(header, steering...)
	wire.KeepHarmlessOmissions(header)
	remove(header, "Content-Encoding", "Content-Length", "Content-Md5", "Content-Digest", "Expect", "Range")
	// Under another type or charset, the provider might not read the body as it was read here.
	header.Set("Content-Type", "application/json")
	// A compressor may hold a stream's events back.
	if header.Set("Accept-Encoding", "gzip"); stream {
		header.Set("Accept-Encoding", "identity")
	}
	if _, named := header["User-Agent"]; !named {
		header.Set("User-Agent", "")
	}
	return header
}

var errTwoKeys = errors.New("the request has two different API keys; send one")

// readKey notes whose key a metered request has.
func (x *exchange) readKey(format wire.Format, query url.Values) error {
	key, err := keyOf(x.provider, format, x.r.Header, query)
	if x.signature != nil && (key == "" || strings.HasPrefix(x.r.Header.Get("Authorization"), "AWS4-")) {
		key = x.signature.KeyID
	}
	if key != "" {
		x.credential, x.subscription = events.Digest(key), x.provider == "anthropic" && strings.HasPrefix(key, "sk-ant-oat")
	}
	if name, is := secrets.UseOf(x.r.Context()).NameOf(key); is {
		x.credential = name
	}
	return err
}

// keyOf returns the request's API key, if it has one. The
// provider's own place for a key comes first, so that a decoy in a header which the
// provider ignores cannot open a fresh budget.
func keyOf(provider string, format wire.Format, header http.Header, query url.Values) (string, error) {
	var conflict error
	one := func(places ...[]string) (key string) {
		for _, values := range places {
			for _, value := range values {
				if words := strings.Fields(value); len(words) == 2 && strings.EqualFold(words[0], "Bearer") {
					value = words[1]
				}
				if value = strings.TrimSpace(value); key != "" && value != "" && value != key {
					conflict = errTwoKeys
				}
				key = cmp.Or(key, value)
			}
		}
		return key
	}
	bearer, google := one(header["Authorization"], header["Api-Key"], query["api-key"], query["access_token"]), one(header["X-Goog-Api-Key"], query["key"])
	anthropic := one(header["X-Api-Key"])
	key := cmp.Or(bearer, anthropic, google)
	switch {
	case format == wire.Anthropic && provider != "openrouter" && provider != "gemini":
		key = cmp.Or(anthropic, key)
	case format == wire.Gemini:
		key = cmp.Or(google, key)
	}
	return key, conflict
}

package model

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"strings"

	"github.com/weir/weir/adapters/model/internal/wire"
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

// credentialOf returns the digest of the request's API key, if it has one. The
// provider's own place for a key comes first, so that a decoy in a header which the
// provider ignores cannot open a fresh budget.
func credentialOf(provider string, format wire.Format, header http.Header, query url.Values) (string, error) {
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
	bearer, google := one(header["Authorization"], header["Api-Key"], query["access_token"]), one(header["X-Goog-Api-Key"], query["key"])
	anthropic := one(header["X-Api-Key"])
	key := cmp.Or(bearer, anthropic, google)
	switch {
	case format == wire.Anthropic && provider != "openrouter" && provider != "gemini":
		key = cmp.Or(anthropic, key)
	case format == wire.Gemini:
		key = cmp.Or(google, key)
	}
	if key == "" || conflict != nil {
		return "", conflict
	}
	return events.Digest(key), nil
}

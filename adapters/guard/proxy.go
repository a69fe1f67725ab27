package guard

import (
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"time"
)

// addressHeaders are those from which applications take the client's address.
var addressHeaders = []string{"X-Forwarded-For", "X-Real-Ip", "Forwarded", "True-Client-Ip", "X-Client-Ip"}

// errRelayed ends a request that became a WebSocket.
var errRelayed = errors.New("the connection was taken over")

func parseUpstream(text string) (*url.URL, error) {
	if text == "" {
		return nil, nil
	}
	u, err := url.Parse(text)
	// With a path, the rules and the application would see different ones.
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.User != nil || u.RequestURI() != "/" {
		return nil, errors.New("the upstream must be an http or https URL with only a host and port, such as http://127.0.0.1:3000")
	}
	return u, nil
}

func newTransport() *http.Transport {
	return &http.Transport{
		DialContext: (&net.Dialer{Timeout: 10 * time.Second}).DialContext, TLSHandshakeTimeout: 10 * time.Second,
		MaxIdleConnsPerHost: 256, IdleConnTimeout: time.Minute, MaxResponseHeaderBytes: 1 << 20, DisableCompression: true,
	}
}

func (s *Server) proxy(w http.ResponseWriter, r *http.Request, c Caller, buf *buffer) {
	// A target such as http:api/login has no path for a rule to see.
	if !strings.HasPrefix(r.URL.Path, "/") {
		Refuse(w, s.guard.turnAway(c, http.StatusBadRequest, "the target is not a path"))
		return
	}
	c, refused := s.identify(w, r, c, r.URL.RawQuery, buf, true)
	if refused != nil {
		Refuse(w, *refused)
		return
	}
	d := s.guard.request(r.Context(), c, requestOf(r))
	if !d.Allowed() {
		Refuse(w, d)
		return
	}
	(&httputil.ReverseProxy{
		Transport: s.transport,
		ErrorLog:  log.New(io.Discard, "", 0),
		Rewrite:   func(p *httputil.ProxyRequest) { s.rewrite(p, c) },
		ModifyResponse: func(reply *http.Response) error {
			s.takeSignals(reply, c)
			setQuota(reply.Header, d.Quota)
			if reply.StatusCode == http.StatusSwitchingProtocols {
				return s.relay(w, reply, c, buf)
			}
			return nil
		},
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, err error) {
			if errors.Is(err, errRelayed) {
				return
			}
			if r.Context().Err() == nil {
				s.count.upstreamFailures.Add(1)
				s.noisy.Warn().Err(err).Msg("the guard's upstream failed")
			}
			setQuota(w.Header(), d.Quota)
			http.Error(w, http.StatusText(http.StatusBadGateway), http.StatusBadGateway)
		},
	}).ServeHTTP(w, r)
}

func (s *Server) rewrite(p *httputil.ProxyRequest, c Caller) {
	p.SetURL(s.upstream)
	p.Out.Host = p.In.Host
	header, trusted := p.Out.Header, s.fromProxy(p.In)
	for name := range header {
		forged := slices.ContainsFunc(s.sources, func(from source) bool {
			return from.verified && !from.inBody && sameHeader(name, from.key) && (!trusted || !strings.EqualFold(name, from.key))
		})
		if forged || sameHeader(name, signalHeader) || slices.ContainsFunc(addressHeaders, func(other string) bool { return sameHeader(name, other) }) {
			delete(header, name)
		}
	}
	if c.Addr.IsValid() {
		header.Set("X-Forwarded-For", c.address())
		header.Set("X-Real-Ip", c.address())
	}
	header.Set("X-Forwarded-Host", p.In.Host)
	header.Set("X-Forwarded-Proto", "http")
	if trusted && p.In.Header.Get("X-Forwarded-Proto") == "https" {
		header.Set("X-Forwarded-Proto", "https")
	}
	// Compressed messages could not be measured, and any other protocol, such as
	// h2c, would carry requests past the guard.
	header.Del("Sec-WebSocket-Extensions")
	if !isWebSocket(header) {
		header.Del("Upgrade")
		header.Del("Connection")
	}
}

// takeSignals reports the upstream's signals before the client hears the answer.
func (s *Server) takeSignals(reply *http.Response, c Caller) {
	for _, line := range reply.Header.Values(signalHeader) {
		for text := range strings.SplitSeq(line, ",") {
			if r, err := parseReport(c, text); err != nil {
				s.noisy.Warn().Err(err).Msg("a signal was not recorded")
			} else {
				s.guard.Signal(reply.Request.Context(), r.caller, r.name, r.value)
			}
		}
	}
	reply.Header.Del(signalHeader)
}

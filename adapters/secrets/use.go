package secrets

import (
	"context"
	"encoding/base64"
	"io"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"net/url"
	"slices"
	"strings"

	"github.com/weir/weir/adapters/internal/coding"
	"github.com/weir/weir/events"
)

// Use is what one request has to do with secrets. A nil one has nothing.
type Use struct {
	// granted are put in, and misplaced are left as placeholders.
	granted, misplaced []*kept
	// known are those that the host may echo, whether or not this request has them.
	known []*kept
}

// Use finds the placeholders in a request to a place that goes by any of the hosts. Secure
// says that the way there is verified TLS, or one that the operator named.
func (k *Keeper) Use(r *http.Request, secure bool, hosts ...string) *Use {
	if len(k.secrets()) == 0 {
		return nil
	}
	texts := []string{r.URL.RawQuery}
	for _, values := range r.Header {
		for _, value := range values {
			pair, _ := basicPair(value)
			texts = append(texts, value, pair)
		}
	}
	u := new(Use)
	for _, s := range k.all {
		bound := slices.ContainsFunc(hosts, s.isFor)
		if bound {
			u.known = append(u.known, s)
		}
		switch has := slices.ContainsFunc(texts, func(text string) bool { return strings.Contains(text, s.placeholder) }); {
		case has && bound && secure:
			u.granted = append(u.granted, s)
		case has || !bound && strings.Contains(r.URL.Path, s.placeholder):
			u.misplaced = append(u.misplaced, s)
		}
	}
	if u.known == nil && u.misplaced == nil {
		return nil
	}
	return u
}

func basicPair(value string) (pair string, is bool) {
	if scheme, encoded, _ := strings.Cut(value, " "); strings.EqualFold(scheme, "Basic") {
		decoded, err := base64.StdEncoding.DecodeString(strings.TrimSpace(encoded))
		return string(decoded), err == nil
	}
	return "", false
}

// Credential names the first secret that the request asks for, if any.
func (u *Use) Credential() string {
	if u == nil {
		return ""
	}
	for _, s := range slices.Concat(u.granted, u.misplaced) {
		return s.Name
	}
	return ""
}

// NameOf is the name of the secret whose placeholder a key is, if it is to be put in.
func (u *Use) NameOf(key string) (name string, is bool) {
	for i := 0; u != nil && i < len(u.granted); i++ {
		if u.granted[i].placeholder == key {
			return u.granted[i].Name, true
		}
	}
	return "", false
}

// Events has a plugin.call for each placeholder in the request. The engine must admit them all.
func (u *Use) Events(host string) (calls []*events.SecurityEvent) {
	if u == nil {
		return nil
	}
	for i, s := range slices.Concat(u.misplaced, u.granted) {
		operation := "use"
		if i < len(u.misplaced) {
			operation = "misplaced"
		}
		calls = append(calls, &events.SecurityEvent{
			Type: events.PluginCall, Credential: s.Name, Labels: map[string]string{"host": host},
			Plugin: &events.Plugin{Name: "weir.secrets", Operation: operation},
		})
	}
	return calls
}

type useKey struct{}

// Admitted returns the context for a request that the rules have admitted, under which
// [RoundTrip] puts its secrets in.
func (u *Use) Admitted(ctx context.Context) context.Context {
	if u == nil {
		return ctx
	}
	return context.WithValue(ctx, useKey{}, u)
}

// UseOf is the use that a context was admitted with.
func UseOf(ctx context.Context) *Use {
	u, _ := ctx.Value(useKey{}).(*Use)
	return u
}

// RoundTrip sends a request with the secrets that it was admitted with, and returns a
// reply without them. Send must not follow redirects.
func RoundTrip(r *http.Request, send func(*http.Request) (*http.Response, error)) (*http.Response, error) {
	u := UseOf(r.Context())
	if u == nil || u.known == nil {
		return send(r)
	}
	var hidden swaps
	out := r.Clone(httptrace.WithClientTrace(r.Context(), &httptrace.ClientTrace{Got1xxResponse: func(_ int, header textproto.MIMEHeader) error {
		hidden.inHeader(header)
		return nil
	}}))
	out.Trailer = r.Trailer
	for _, s := range u.granted {
		value, err := s.value(r.Context())
		if err != nil {
			if r.Body != nil {
				_ = r.Body.Close()
			}
			return nil, &Unreadable{err}
		}
		hidden = append(hidden, put(out, s.placeholder, value)...)
	}
	for _, s := range u.known {
		for _, value := range s.known() {
			hidden = append(hidden, spellings(value, s.placeholder)...)
		}
	}
	// A compressed websocket could not be scrubbed.
	out.Header.Del("Sec-Websocket-Extensions")
	reply, err := send(out)
	if err != nil {
		return nil, err
	}
	if reply.StatusCode == http.StatusUnauthorized {
		for _, s := range u.granted {
			s.expireSoon()
		}
	}
	return hidden.inReply(reply)
}

// Unreadable is the failure to get a secret's current value.
type Unreadable struct{ error }

// put replaces a placeholder, and returns the encoded forms that this has made.
func put(r *http.Request, placeholder, value string) (made swaps) {
	r.URL.RawQuery = strings.ReplaceAll(r.URL.RawQuery, placeholder, url.QueryEscape(value))
	for _, values := range r.Header {
		for i, text := range values {
			if pair, is := basicPair(text); is && strings.Contains(pair, placeholder) {
				filled := base64.StdEncoding.EncodeToString([]byte(strings.ReplaceAll(pair, placeholder, value)))
				made, values[i] = append(made, newSwap(filled, base64.StdEncoding.EncodeToString([]byte(pair)))), "Basic "+filled
			} else {
				values[i] = strings.ReplaceAll(text, placeholder, value)
			}
		}
	}
	return made
}

func (list swaps) inReply(reply *http.Response) (*http.Response, error) {
	list.inHeader(reply.Header)
	sent := reply.Body
	if conn, is := sent.(io.ReadWriteCloser); is && reply.StatusCode == http.StatusSwitchingProtocols {
		reply.Body = scrubbedConn{&scrubber{from: conn, swaps: list}, conn}
		return reply, nil
	}
	body := &scrubbedBody{scrubber{from: sent, swaps: list}, reply, []io.Closer{sent}}
	empty := reply.ContentLength == 0 || reply.Request.Method == http.MethodHead || reply.StatusCode == http.StatusNotModified
	if name := coding.Of(reply.Header); name != "" && !empty {
		decoded, err := coding.Decode(name, sent)
		if err != nil {
			_ = sent.Close()
			return nil, err
		}
		body.from, body.closers, reply.ContentLength = decoded, append(body.closers, decoded), -1
		for _, name := range []string{"Content-Encoding", "Content-Length", "Content-Md5", "Content-Digest"} {
			reply.Header.Del(name)
		}
	}
	reply.Body = body
	return reply, nil
}

type scrubbedBody struct {
	scrubber
	reply   *http.Response
	closers []io.Closer
}

// Close comes after the trailers have, and before they are passed on.
func (b *scrubbedBody) Close() (err error) {
	for _, closer := range b.closers {
		err = closer.Close()
	}
	b.swaps.inHeader(b.reply.Trailer)
	return err
}

type scrubbedConn struct {
	io.Reader
	io.WriteCloser
}

func (c scrubbedConn) CloseWrite() error {
	if half, can := c.WriteCloser.(interface{ CloseWrite() error }); can {
		return half.CloseWrite()
	}
	return c.Close()
}

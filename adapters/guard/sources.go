package guard

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"golang.org/x/net/http/httpguts"

	"github.com/weir/weir/adapters/guard/internal/fields"
	"github.com/weir/weir/adapters/guard/internal/frames"
	"github.com/weir/weir/events"
)

const (
	// The names that stand for a caller's identity, and not for a plain label.
	userName, clientIDName, tenantLabel = "user", "client_id", "tenant"
	// unreadableLabel lists the labels that have no single reading, with commas.
	unreadableLabel = "unreadable"

	maxSources                      = 32
	maxLabelBytes, maxIdentityBytes = 8192, 1024
	maxBodyBytes                    = 1 << 20
	bodyTimeout                     = 30 * time.Second
)

// source is where the operator says that one fact about a caller is.
type source struct {
	name string
	// key is the name of a header, or of a field if inBody.
	key              string
	inBody, verified bool
}

func parseSources(labels, verified []string) ([]source, error) {
	var sources []source
	for i, text := range slices.Concat(labels, verified) {
		name, rest, _ := strings.Cut(text, "=")
		place, key, _ := strings.Cut(rest, ":")
		s := source{name: name, key: key, inBody: place == "body", verified: i >= len(labels)}
		switch {
		case !httpguts.ValidHeaderFieldName(name) || key == "" || !s.inBody && (place != "header" || !httpguts.ValidHeaderFieldName(key)):
			return nil, fmt.Errorf("%q is not NAME=header:HEADER or NAME=body:FIELD", text)
		case s.isIdentity() && !s.verified:
			return nil, fmt.Errorf("%q: each %s has its own allowance, so it must be verified and not a label that any client can set", text, name)
		case name == unreadableLabel || slices.ContainsFunc(sources, func(other source) bool { return other.name == name }):
			return nil, fmt.Errorf("%q: the name %s is taken", text, name)
		case i == maxSources:
			return nil, fmt.Errorf("there can be at most %d labels", maxSources)
		}
		sources = append(sources, s)
	}
	return sources, nil
}

func (s source) isIdentity() bool {
	return s.name == userName || s.name == clientIDName || s.name == tenantLabel
}

// read fails for a value that the application might read differently. A nil body
// is one that could not be seen whole.
func (s source) read(header http.Header, body *fields.Request) (value string, ok bool) {
	switch {
	case !s.inBody && s.verified:
		// The proxy vouches for this spelling only.
		values := header.Values(s.key)
		value, ok = cmp.Or(values...), len(values) <= 1
	case !s.inBody:
		var values []string
		for name, lines := range header {
			if sameHeader(name, s.key) {
				values = append(values, lines...)
			}
		}
		value, ok = cmp.Or(values...), len(values) <= 1
	case body != nil:
		value, ok = body.Read(s.key)
	}
	return value, ok && utf8.ValidString(value) && len(value) <= maxLabelBytes && (!s.isIdentity() || len(value) <= maxIdentityBytes)
}

// sameHeader compares names as CGI and its descendants do.
func sameHeader(a, b string) bool {
	return strings.EqualFold(strings.ReplaceAll(a, "_", "-"), strings.ReplaceAll(b, "_", "-"))
}

// describe returns the caller with what the sources give. One that cannot be read
// is left unset and listed, so that rules refuse it on the routes where it matters.
func describe(c Caller, sources []source, header http.Header, body *fields.Request) Caller {
	c = c.clone()
	var unreadable []string
	for _, s := range sources {
		if value, ok := s.read(header, body); ok {
			c.set(s.name, value)
		} else {
			delete(c.Labels, s.name)
			unreadable = append(unreadable, s.name)
		}
	}
	if c.Labels[unreadableLabel] = strings.Join(unreadable, ","); len(unreadable) == 0 {
		delete(c.Labels, unreadableLabel)
	}
	return c
}

// set writes to c.Labels, which must be the caller's own.
func (c *Caller) set(name, value string) {
	switch name {
	case userName:
		c.User = value
	case tenantLabel:
		c.Tenant = value
	case clientIDName:
		if c.ClientID = ""; value != "" {
			c.ClientID = events.Digest(value) // it may be a token
		}
	default:
		c.Labels[name] = value
	}
}

func (c Caller) clone() Caller {
	labels := map[string]string{}
	maps.Copy(labels, c.Labels)
	c.Labels = labels
	return c
}

// identify returns the caller of a request, or the decision that turns it away. It
// leaves r.Body readable from its start, with the part that it read held in buf.
func (s *Server) identify(w http.ResponseWriter, r *http.Request, c Caller, query string, buf *buffer, withBody bool) (Caller, *events.Decision) {
	sources := slices.DeleteFunc(slices.Clone(s.sources), func(from source) bool {
		return from.verified && !s.fromProxy(r) || from.inBody && !withBody
	})
	if !slices.ContainsFunc(sources, func(from source) bool { return from.inBody }) {
		return describe(c, sources, r.Header, nil), nil
	}
	if r.ContentLength > maxBodyBytes || len(r.Header["Content-Encoding"]) > 0 || len(r.Header["Content-Type"]) > 1 {
		return describe(c, sources, r.Header, nil), nil
	}
	control := http.NewResponseController(w)
	_ = control.SetReadDeadline(time.Now().Add(bodyTimeout))
	switch _, err := io.Copy(buf, io.LimitReader(r.Body, maxBodyBytes+1)); {
	case errors.Is(err, frames.ErrNoRoom):
		return c, new(s.overloaded(c))
	case err != nil:
		return c, new(s.guard.turnAway(c, http.StatusBadRequest, "the body was cut short"))
	}
	_ = control.SetReadDeadline(time.Time{})
	r.Body = struct {
		io.Reader
		io.Closer
	}{io.MultiReader(bytes.NewReader(buf.Bytes()), r.Body), r.Body}
	if len(buf.Bytes()) > maxBodyBytes {
		return describe(c, sources, r.Header, nil), nil
	}
	return describe(c, sources, r.Header, &fields.Request{Query: query, ContentType: r.Header.Get("Content-Type"), Body: buf.Bytes()}), nil
}

package events

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/oklog/ulid/v2"
)

const (
	maxIdentity   = 256  // bytes in an id, corp, profile, VM, origin or call
	maxField      = 1024 // bytes in any other short field
	maxLabels     = 64
	maxLabelValue = 8192
	maxCount      = 1 << 50 // tokens or bytes in one event; sums of these cannot overflow
)

// NewID returns a ULID for something that happened at t. It is unique, not secret.
func NewID(t time.Time) string {
	var id ulid.ULID
	binary.BigEndian.PutUint64(id[:8], uint64(max(t.UnixMilli(), 0))<<16|rand.Uint64()>>48)
	binary.BigEndian.PutUint64(id[8:], rand.Uint64())
	return id.String()
}

// Normalize checks the event, fills in its defaults and derived fields, and
// rewrites it in place to the form that rules see. The engine calls it once for
// each event. Senders need not, and should not on an HTTP event, whose path
// would be decoded twice.
func (e *SecurityEvent) Normalize() error {
	if err := e.normalizeCommon(); err != nil {
		return err
	}
	switch e.Type {
	case DNSQuery:
		return ensure(&e.DNS).normalize()
	case HTTPRequest:
		return ensure(&e.HTTP).normalize()
	case NetTransfer:
		return ensure(&e.Net).normalize()
	case WSMessage:
		ws := ensure(&e.WS)
		return cmp.Or(checkLength("ws.connection", ws.Connection, maxField), checkCount("ws.bytes", ws.Bytes))
	case MCPRequest:
		mcp := ensure(&e.MCP)
		if deeperThan(mcp.Arguments, maxDepth) {
			return errTooDeep
		}
		return cmp.Or(checkLength("mcp.server", mcp.Server, maxField), checkLength("mcp.method", mcp.Method, maxField),
			checkLength("mcp.tool", mcp.Tool, maxField))
	case ModelRequest, ModelUsage:
		return ensure(&e.Model).normalize(e.ID)
	case PluginCall:
		plugin := ensure(&e.Plugin)
		return cmp.Or(checkLength("plugin.name", plugin.Name, maxField), checkLength("plugin.operation", plugin.Operation, maxField))
	case SignalReport:
		if value := ensure(&e.Signal).Value; math.IsNaN(value) || math.IsInf(value, 0) {
			return errors.New("signal.value is not a finite number")
		}
		return checkLength("signal.name", e.Signal.Name, maxField)
	default:
		return nil
	}
}

func ensure[T any](body **T) *T {
	if *body == nil {
		*body = new(T)
	}
	return *body
}

func (e *SecurityEvent) normalizeCommon() error {
	if err := e.normalizeType(); err != nil {
		return err
	}
	if e.ID == "" {
		e.ID = NewID(e.Time)
	}
	e.Corp, e.Profile, e.VM = cmp.Or(e.Corp, Default), cmp.Or(e.Profile, Default), cmp.Or(e.VM, Default)
	if err := CheckSubjectToken(e.Corp); err != nil {
		return fmt.Errorf("corp %w", err)
	}
	if e.ClientIP != "" {
		addr, err := parseClientIP(e.ClientIP)
		if err != nil {
			return fmt.Errorf("client_ip %q is not an IP address", clip(e.ClientIP))
		}
		e.ClientIP = canonicalAddr(addr)
	}
	if len(e.Labels) > maxLabels {
		return fmt.Errorf("labels has %d entries; the most is %d", len(e.Labels), maxLabels)
	}
	for name, value := range e.Labels {
		if err := cmp.Or(checkLength("a label's name", name, maxIdentity), checkLength("a label's value", value, maxLabelValue)); err != nil {
			return err
		}
	}
	return cmp.Or(
		checkLength("id", e.ID, maxIdentity), checkLength("profile", e.Profile, maxIdentity),
		checkLength("vm", e.VM, maxIdentity), checkLength("origin", e.Origin, maxIdentity),
		checkLength("user", e.User, maxField), checkLength("credential", e.Credential, maxField),
	)
}

func (e *SecurityEvent) normalizeType() error {
	if e.Type.Body() == "" {
		e.Type = Type(strings.ToLower(strings.TrimSpace(string(e.Type))))
		if e.Type == "" {
			return errors.New("the event has no type")
		}
		if !slices.Contains(Types(), e.Type) {
			return fmt.Errorf("unknown event type %q (the types are %v)", clip(string(e.Type)), Types())
		}
	}
	own := e.Type.Body()
	for _, body := range [...]struct {
		name    string
		present bool
	}{
		{"dns", e.DNS != nil}, {"http", e.HTTP != nil}, {"ws", e.WS != nil}, {"mcp", e.MCP != nil},
		{"model", e.Model != nil}, {"plugin", e.Plugin != nil}, {"signal", e.Signal != nil}, {"net", e.Net != nil},
	} {
		if body.present && body.name != own {
			return fmt.Errorf("a %s event cannot carry the field %q", e.Type, body.name)
		}
	}
	return nil
}

// CheckSubjectToken reports why name cannot stand as one token of a bus
// subject, as every corp and origin must.
func CheckSubjectToken(name string) error {
	if name == "" || len(name) > maxIdentity {
		return fmt.Errorf("%q must be 1 to %d bytes long", clip(name), maxIdentity)
	}
	for _, r := range name {
		if r <= ' ' || r == '.' || r == '*' || r == '>' || r > '~' && !unicode.IsPrint(r) {
			return fmt.Errorf("%q cannot hold %q, because it becomes part of a bus subject", clip(name), r)
		}
	}
	return nil
}

func parseClientIP(text string) (netip.Addr, error) {
	text = strings.TrimSpace(text)
	if addr, err := netip.ParseAddr(strings.Trim(text, "[]")); err == nil {
		return addr, nil
	}
	withPort, err := netip.ParseAddrPort(text)
	return withPort.Addr(), err
}

func (d *DNS) normalize() (err error) {
	if d.QName, err = normalizeName(d.QName); err != nil {
		return fmt.Errorf("dns.qname: %w", err)
	}
	d.QType = strings.ToUpper(d.QType)
	d.Subdomain, d.Domain = splitDomain(d.QName)
	if d.Search != "" {
		if d.Search, err = normalizeName(d.Search); err != nil {
			return fmt.Errorf("dns.search: %w", err)
		}
		// Anyone can own a name below a public suffix, so none is a host's own.
		if len(d.Search) < len(d.Domain) || !strings.HasSuffix(d.QName, "."+d.Search) {
			d.Search = ""
		}
	}
	return checkLength("dns.qtype", d.QType, maxIdentity)
}

// normalizeTarget rewrites the host and port of a body, and returns the host's domain.
func normalizeTarget(body string, host *string, port *int64) (domain string, _ error) {
	name, inHost, err := NormalizeHost(*host)
	if err != nil {
		return "", fmt.Errorf("%s.host: %w", body, err)
	}
	if *port < 0 || *port > math.MaxUint16 {
		return "", fmt.Errorf("%s.port %d is not between 0 and 65535", body, *port)
	}
	*host, *port = name, cmp.Or(*port, int64(inHost))
	_, domain = splitDomain(name)
	return domain, nil
}

func (n *Net) normalize() (err error) {
	n.Domain, err = normalizeTarget("net", &n.Host, &n.Port)
	return cmp.Or(err, checkCount("net.sent", n.Sent), checkCount("net.received", n.Received))
}

func (h *HTTP) normalize() (err error) {
	if h.Domain, err = normalizeTarget("http", &h.Host, &h.Port); err != nil {
		return err
	}
	h.Method = strings.ToUpper(h.Method)
	if path, query, found := strings.Cut(h.Path, "?"); found && h.Query == "" {
		h.Path, h.Query = path, query
	}
	h.RawPath, h.Path = h.Path, resolveDots(percentDecode(h.Path))
	if h.RawPath == h.Path {
		h.RawPath = ""
	}
	if h.Body != "" && h.Body != BodyUnread && h.Body != BodyStreamed && (!strings.HasPrefix(h.Body, bodyDigestPrefix) || len(h.Body) > maxIdentity) {
		return fmt.Errorf("http.body must be %q, %q, or %q and the body's digest, never the body", BodyUnread, BodyStreamed, bodyDigestPrefix)
	}
	return cmp.Or(checkLength("http.method", h.Method, maxIdentity), checkCount("http.bytes", h.Bytes))
}

// percentDecode decodes every valid escape and leaves the rest, so that one bad
// escape cannot hide the others as it would with url.PathUnescape.
func percentDecode(path string) string {
	if !strings.Contains(path, "%") {
		return path
	}
	out := make([]byte, 0, len(path))
	for i := 0; i < len(path); i++ {
		c := path[i]
		if c == '%' && i+2 < len(path) {
			if n, err := strconv.ParseUint(path[i+1:i+3], 16, 8); err == nil {
				c, i = byte(n), i+2
			}
		}
		out = append(out, c)
	}
	return strings.ToValidUTF8(string(out), "\uFFFD")
}

// resolveDots removes dot segments and, as most servers do, empty ones. A final
// slash stays.
func resolveDots(path string) string {
	if !strings.HasPrefix(path, "/") || !strings.Contains(path, "/.") && !strings.Contains(path, "//") {
		return path
	}
	var kept []string
	folder := false
	for segment := range strings.SplitSeq(path, "/") {
		folder = segment == "" || segment == "." || segment == ".."
		if !folder {
			kept = append(kept, segment)
		} else if segment == ".." && len(kept) > 0 {
			kept = kept[:len(kept)-1]
		}
	}
	if folder {
		kept = append(kept, "")
	}
	return "/" + strings.Join(kept, "/")
}

// checkLength is small enough to be inlined.
func checkLength(field, value string, most int) error {
	if len(value) <= most {
		return nil
	}
	return tooLong(field, len(value), most)
}

func tooLong(field string, length, most int) error {
	return fmt.Errorf("%s is %d bytes long; the most is %d", field, length, most)
}

func checkCount(field string, value int64) error {
	switch {
	case value < 0:
		return fmt.Errorf("%s %d is negative", field, value)
	case value > maxCount:
		return fmt.Errorf("%s %d is too large; the most is %d", field, value, int64(maxCount))
	}
	return nil
}

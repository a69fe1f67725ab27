// Package events owns the two values that cross every boundary in Weir: the
// [SecurityEvent] that an adapter sends and the [Decision] that comes back.
//
// It promises one spelling for everything a rule can see. Whoever sent an
// event, [SecurityEvent.Normalize] gives it the same form, so a rule cannot be
// dodged by letter case, a final dot, a port or an escape.
package events

import (
	"encoding/hex"
	"time"
)

// Type names what happened, and with that which body the event carries.
type Type string

// The event types.
const (
	DNSQuery     Type = "dns.query"
	HTTPRequest  Type = "http.request"
	WSMessage    Type = "ws.message"
	NetTransfer  Type = "net.transfer"
	MCPRequest   Type = "mcp.request"
	ModelRequest Type = "model.request"
	ModelUsage   Type = "model.usage"
	PluginCall   Type = "plugin.call"
	SignalReport Type = "signal"
	VMEnd        Type = "vm.end"
)

// Types lists every event type.
func Types() []Type {
	return []Type{DNSQuery, HTTPRequest, WSMessage, MCPRequest, ModelRequest, ModelUsage, PluginCall, SignalReport, VMEnd, NetTransfer}
}

// Body is the name of the field that holds this type's details, such as "dns".
// It is empty for vm.end and for an unknown type.
func (t Type) Body() string {
	switch t {
	case DNSQuery:
		return "dns"
	case HTTPRequest:
		return "http"
	case WSMessage:
		return "ws"
	case NetTransfer:
		return "net"
	case MCPRequest:
		return "mcp"
	case ModelRequest, ModelUsage:
		return "model"
	case PluginCall:
		return "plugin"
	case SignalReport:
		return "signal"
	default:
		return ""
	}
}

// Default is the corp, profile or VM of an event that names none.
const Default = "default"

// SecurityEvent is one thing that a sandboxed agent tries to do, or that a host
// reports. After [SecurityEvent.Normalize] the body of its type is not nil and
// every other body is.
type SecurityEvent struct {
	Type Type   `json:"type"`
	ID   string `json:"id,omitempty"`
	// Time is used by replay. A live engine overwrites it with its own clock.
	Time     time.Time `json:"time,omitzero"`
	Corp     string    `json:"corp,omitempty"`
	Profile  string    `json:"profile,omitempty"`
	VM       string    `json:"vm,omitempty"`
	User     string    `json:"user,omitempty"`
	ClientIP string    `json:"client_ip,omitempty"`
	// Credential is a reference to a secret, never the secret itself.
	Credential string            `json:"credential,omitempty"`
	Labels     map[string]string `json:"labels,omitempty"`
	// Origin is the sending host. The bus sets it from the subject.
	Origin string `json:"origin,omitempty"`

	DNS    *DNS    `json:"dns,omitzero"`
	HTTP   *HTTP   `json:"http,omitzero"`
	WS     *WS     `json:"ws,omitzero"`
	MCP    *MCP    `json:"mcp,omitzero"`
	Model  *Model  `json:"model,omitzero"`
	Plugin *Plugin `json:"plugin,omitzero"`
	Signal *Signal `json:"signal,omitzero"`
	Net    *Net    `json:"net,omitzero"`
}

// DNS is the body of dns.query.
type DNS struct {
	// QName is in presentation form: \DDD stands for one byte.
	QName string `json:"qname"`
	QType string `json:"qtype,omitempty"`
	// Domain is the registered domain of QName, and Subdomain is what stands
	// before it. Both are derived; what a sender puts here is overwritten.
	Domain    string `json:"domain,omitempty"`
	Subdomain string `json:"subdomain,omitempty"`
	// Search is the search domain of the adapter's host that QName is below, if any.
	Search string `json:"search,omitempty"`
}

// HTTP is the body of http.request.
type HTTP struct {
	Method string `json:"method,omitempty"`
	Host   string `json:"host,omitempty"`
	Port   int64  `json:"port,omitzero"`
	// Path is sent as it was on the wire, and percent-decoded by Normalize.
	Path  string `json:"path,omitempty"`
	Query string `json:"query,omitempty"`
	Bytes int64  `json:"bytes,omitzero"`
	// Domain is the registered domain of Host, or Host when that is an
	// address. It is derived.
	Domain string `json:"domain,omitempty"`
	// Unsized says that the body's length is not known, and that the sender would
	// rather stream it. If a rule reads Bytes, the decision has NeedsSize instead.
	Unsized bool `json:"unsized,omitzero"`
	// RawPath is the path as it was sent, if that is not Path. It is derived. Rules do
	// not see it, but an approval is for it alone.
	RawPath string `json:"raw_path,omitempty"`
	// Body ties an approval to the request's body. It is [BodyUnread], [BodyStreamed],
	// or what [BodyDigest] returns.
	Body string `json:"body,omitempty"`
}

// What [HTTP.Body] says of a body that has no digest.
const (
	// BodyUnread says that the sender can digest the body. If a rule would ask, the
	// decision has NeedsBody instead.
	BodyUnread = "unread"
	// BodyStreamed says that it cannot, so an approval admits any body.
	BodyStreamed = "streamed"
)

const bodyDigestPrefix = "sha256:"

// BodyDigest is [HTTP.Body] for a body with the given SHA-256 sum.
func BodyDigest(sum []byte) string { return bodyDigestPrefix + hex.EncodeToString(sum) }

// Net is the body of net.transfer: bytes that are about to leave, or have come in.
type Net struct {
	Host string `json:"host,omitempty"`
	Port int64  `json:"port,omitzero"`
	Sent int64  `json:"sent,omitzero"`
	// Received has already come. An event with nothing sent is counted whatever its verdict.
	Received int64 `json:"received,omitzero"`
	// Domain is derived, as for [HTTP].
	Domain string `json:"domain,omitempty"`
}

// WS is the body of ws.message.
type WS struct {
	Connection string `json:"connection,omitempty"`
	Bytes      int64  `json:"bytes,omitzero"`
}

// MCP is the body of mcp.request.
type MCP struct {
	Server    string         `json:"server,omitempty"`
	Method    string         `json:"method,omitempty"`
	Tool      string         `json:"tool,omitempty"`
	Arguments map[string]any `json:"arguments,omitempty"`

	// spelt is Arguments as they were read, if a float64 loses the spelling of a number.
	// It never changes, so copies share it.
	spelt map[string]any
}

// Plugin is the body of plugin.call.
type Plugin struct {
	Name      string `json:"name,omitempty"`
	Operation string `json:"operation,omitempty"`
}

// Signal is the body of signal: a fact that an application reports, such as a
// failed login or an injection score.
type Signal struct {
	Name  string  `json:"name,omitempty"`
	Value float64 `json:"value,omitzero"`
}

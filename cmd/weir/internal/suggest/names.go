package suggest

import (
	_ "embed"
	"strings"
	"sync"

	"github.com/weir/weir/events"
)

// traffic is the kind of thing that an event reaches. Each has an allow-list.
type traffic string

const (
	network traffic = "host"
	tools   traffic = "tool"
	models  traffic = "model"
)

// trafficOf is empty for an event that no suggested rule looks at.
func trafficOf(e *events.SecurityEvent) traffic {
	switch {
	case e.DNS != nil, e.HTTP != nil, e.Net != nil:
		return network
	case e.MCP != nil:
		return tools
	case e.Model != nil:
		return models
	}
	return ""
}

// The expressions by which a rule finds what nameOf returns.
const (
	hostExpr   = `dns.qname + http.host`
	domainExpr = `dns.domain + http.domain`
	toolExpr   = `mcp.server.replace("/", "%2F") + "/" + mcp.tool`
	// modelsExpr also has the fallbacks, since any of them may answer.
	modelsExpr = `([model.name] + model.fallbacks).map(name, model.provider.replace("/", "%2F") + "/" + name)`
)

// nameOf is the host, tool or model that an event reaches, and a host's registered domain.
func nameOf(e *events.SecurityEvent) (name, domain string) {
	switch {
	case e.DNS != nil:
		return e.DNS.QName, e.DNS.Domain
	case e.HTTP != nil:
		return e.HTTP.Host, e.HTTP.Domain
	case e.Net != nil:
		return e.Net.Host, e.Net.Domain
	case e.MCP != nil:
		return qualified(e.MCP.Server, e.MCP.Tool), ""
	case e.Model != nil:
		return qualified(e.Model.Provider, e.Model.Name), ""
	}
	return "", ""
}

// qualified keeps the first slash for the joint, so that a name cannot pass for another owner's.
func qualified(owner, name string) string { return strings.ReplaceAll(owner, "/", "%2F") + "/" + name }

//go:embed shared.txt
var sharedText string

var sharedZones = sync.OnceValue(func() map[string]bool {
	zones := map[string]bool{}
	for line := range strings.Lines(sharedText) {
		line, _, _ = strings.Cut(line, "#")
		for zone := range strings.FieldsSeq(line) {
			zones[zone] = true
		}
	}
	return zones
})

// isShared reports whether strangers can have names beside or below this host.
func isShared(host string) bool {
	for more := true; more; _, host, more = strings.Cut(host, ".") {
		if sharedZones()[host] {
			return true
		}
	}
	return false
}

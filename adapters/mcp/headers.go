package mcp

import (
	"encoding/base64"
	"errors"
	"fmt"
	"mime"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/weir/weir/adapters/mcp/internal/jsonrpc"
)

// checkTarget returns the status that refuses a wrongly addressed request, or zero.
func (s *Server) checkTarget(r *http.Request) (status int, reason string) {
	host := hostname(r.Host)
	_, notAddress := netip.ParseAddr(host)
	switch {
	// A web page can point a name of its own at this listener, but not an address.
	case host == "" || notAddress != nil && !slices.ContainsFunc(s.hosts, func(own string) bool { return strings.EqualFold(own, host) }):
		return http.StatusForbidden, "the Host header is not a name of this listener"
	case slices.ContainsFunc(r.Header["Origin"], func(origin string) bool { return !strings.EqualFold(origin, "http://"+r.Host) }):
		return http.StatusForbidden, "requests from other origins are not taken"
	case r.Method == http.MethodConnect || r.Method == http.MethodTrace || r.Header["Upgrade"] != nil:
		return http.StatusMethodNotAllowed, "only streamable HTTP is spoken here"
	case r.URL.Path != "/" && r.URL.Path != s.upstream.Path && s.signIn.route(r) == nil:
		return http.StatusNotFound, "the MCP endpoint is at /"
	case slices.Contains(r.Header["Via"], s.via):
		return http.StatusLoopDetected, "the upstream leads back to this listener"
	}
	return 0, ""
}

func hostname(hostPort string) string { return (&url.URL{Host: hostPort}).Hostname() }

// checkEncoding refuses a body that the server would decode into other text than the rules saw.
func checkEncoding(header http.Header) error {
	if slices.ContainsFunc(header["Content-Encoding"], func(name string) bool { return !strings.EqualFold(name, "identity") }) {
		return errors.New("the body must not be compressed")
	}
	// Parsers differ over which of several charsets counts, so no other parameter may hide one.
	declared := header["Content-Type"]
	if len(declared) == 1 && strings.Count(declared[0], ";") <= 1 && !strings.Contains(declared[0], "*") {
		media, params, err := mime.ParseMediaType(declared[0])
		if err == nil && media == "application/json" && (len(params) == 0 || strings.EqualFold(params["charset"], "utf-8")) {
			return nil
		}
	}
	return errors.New("the body must be application/json in UTF-8")
}

// checkMirrors refuses a header that repeats a part of the body wrongly, since
// a router behind the front may act on the header alone.
func checkMirrors(header http.Header, frame jsonrpc.Frame) error {
	for key, values := range header {
		// Gateways in the CGI tradition take an underscore for a hyphen.
		name := strings.ToLower(strings.ReplaceAll(key, "_", "-"))
		param, isParam := strings.CutPrefix(name, "mcp-param-")
		if !isParam && name != "mcp-method" && name != "mcp-name" {
			continue
		}
		value, agrees := unwrap(values[0])
		agrees = agrees && len(values) == 1 && len(frame.Messages) > 0
		for _, m := range frame.Messages {
			switch {
			case isParam:
				agrees = agrees && mirrorsArgument(param, value, m.Arguments)
			case name == "mcp-name":
				agrees = agrees && value == m.Name
			default:
				agrees = agrees && values[0] == m.Method
			}
		}
		if !agrees {
			return fmt.Errorf("the %.64s header does not agree with the body", key)
		}
	}
	return nil
}

func unwrap(value string) (text string, ok bool) {
	inner, starts := strings.CutPrefix(value, "=?base64?")
	inner, ends := strings.CutSuffix(inner, "?=")
	if !starts || !ends {
		return value, true
	}
	decoded, err := base64.StdEncoding.DecodeString(inner)
	return string(decoded), err == nil
}

// mirrorsArgument holds a header to the argument of its name. Without one, only
// the tool's schema knows which it mirrors, so any argument's value will do.
func mirrorsArgument(param, text string, arguments map[string]any) bool {
	for key, value := range arguments {
		if strings.EqualFold(key, param) {
			return hasValue(value, text)
		}
	}
	return hasValue(arguments, text)
}

func hasValue(value any, text string) bool {
	switch value := value.(type) {
	case string:
		return value == text
	case bool:
		return strconv.FormatBool(value) == text
	case float64:
		return strconv.FormatFloat(value, 'f', -1, 64) == text
	case map[string]any:
		for _, member := range value {
			if hasValue(member, text) {
				return true
			}
		}
	}
	return false
}

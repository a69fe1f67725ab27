package model

import (
	"fmt"
	"maps"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

var builtInHosts = map[string]string{
	"api.openai.com": "openai", "api.anthropic.com": "anthropic", "generativelanguage.googleapis.com": "gemini",
	"api.groq.com": "groq", "api.deepseek.com": "deepseek", "api.mistral.ai": "mistral", "openrouter.ai": "openrouter",
}

var (
	providerName = regexp.MustCompile(`^[a-z0-9][a-z0-9_.-]{0,63}$`)
	vertexHost   = regexp.MustCompile(`^(?:(?:[a-z0-9-]+-)?aiplatform|aiplatform\.[a-z0-9-]+\.rep)(?:\.mtls)?\.googleapis\.com$`)
	openAIRegion = regexp.MustCompile(`^[a-z]{2}\.api\.openai\.com$`)
)

// upstreams maps the name of each provider to its base URL.
type upstreams map[string]*url.URL

func parseUpstreams(given map[string]string) (upstreams, error) {
	all := make(upstreams)
	for host, name := range builtInHosts {
		all[name] = &url.URL{Scheme: "https", Host: host}
	}
	for name, text := range given {
		if !providerName.MatchString(name) {
			return nil, fmt.Errorf("%q cannot name a model provider (use lower-case letters, digits and hyphens)", name)
		}
		// The URL is not quoted, since it may have a secret in it.
		u, err := url.Parse(text)
		if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || u.User != nil || u.RawQuery != "" || u.Fragment != "" {
			return nil, fmt.Errorf("the upstream of %s is not a base URL (write it like https://api.example.com, with no password or query)", name)
		}
		all[name] = u
	}
	return all, nil
}

func (all upstreams) names() []string { return slices.Sorted(maps.Keys(all)) }

// reaching names a provider whose upstream is the listener itself.
func (all upstreams) reaching(listener netip.AddrPort) (name string, found bool) {
	for name, u := range all {
		addr, _ := netip.ParseAddr(u.Hostname())
		sameHost := addr == listener.Addr() || u.Hostname() == "localhost" && listener.Addr().IsLoopback() ||
			listener.Addr().IsUnspecified() && isThisMachine(u.Hostname())
		if sameHost && u.Port() == strconv.Itoa(int(listener.Port())) {
			return name, true
		}
	}
	return "", false
}

// Provider returns the provider whose API is served at a host: a built-in one,
// regional hosts included, or one whose upstream has that name. Vertex AI is
// gemini. The host has no port.
func (p *Proxy) Provider(host string) (name string, known bool) {
	switch host = strings.ToLower(strings.TrimSuffix(host, ".")); {
	case builtInHosts[host] != "":
		return builtInHosts[host], true
	case vertexHost.MatchString(host):
		return "gemini", true
	case openAIRegion.MatchString(host):
		return "openai", true
	}
	// An address or a local name may well serve other things on other ports.
	if _, err := netip.ParseAddr(host); err == nil || host == "localhost" {
		return "", false
	}
	for _, name := range p.upstreams.names() {
		if strings.EqualFold(p.upstreams[name].Hostname(), host) {
			return name, true
		}
	}
	return "", false
}

// allowances are the routes that may go unmetered, each as /PROVIDER/PATH-PREFIX
// or as less of that.
type allowances []string

func parseAllowances(given []string, providers upstreams) (list allowances, err error) {
	for _, text := range given {
		prefix := strings.Trim(text, "/")
		switch name, _, _ := strings.Cut(prefix, "/"); {
		case text == "*":
			list = append(list, "")
		case providers[name] == nil || strings.Contains(prefix, "*"):
			return nil, fmt.Errorf("the unmetered route %q is not PROVIDER/PATH-PREFIX, PROVIDER or * (the providers are %s)",
				text, strings.Join(providers.names(), ", "))
		default:
			list = append(list, "/"+prefix)
		}
	}
	return list, nil
}

// allow matches whole segments, and also the parts of Google's name.method:verb.
func (list allowances) allow(provider, path string) bool {
	return slices.ContainsFunc(list, func(prefix string) bool {
		rest, found := strings.CutPrefix("/"+provider+path, prefix)
		return found && (rest == "" || rest[0] == '/' || len(rest) < len(path) && (rest[0] == '.' || rest[0] == ':'))
	})
}

package model

import (
	"fmt"
	"maps"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/weir/weir/adapters/model/internal/wire"
	"github.com/weir/weir/events/lazy"
)

var (
	providerName = lazy.Regexp(`^[a-z0-9][a-z0-9_.-]{0,63}$`)
	builtIn      = wire.Providers()
)

// upstreams maps the name of each provider to its base URL.
type upstreams map[string]*url.URL

func parseUpstreams(given map[string]string) (upstreams, error) {
	all := make(upstreams)
	for _, provider := range builtIn {
		if provider.Upstream != "" {
			all[provider.Name], _ = url.Parse(provider.Upstream) // A test parses each.
		}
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

// missing says why there is no upstream for the name that a path starts with.
func (all upstreams) missing(name string) string {
	if provider := builtInNamed(name); provider != nil {
		return fmt.Sprintf("%s has no default upstream; the operator can name one with --model-upstream %s=%s", name, name, provider.Example)
	}
	return "the path must start with a provider: /" + strings.Join(all.names(), ", /")
}

func builtInNamed(name string) *wire.Provider {
	if i := slices.IndexFunc(builtIn, func(p wire.Provider) bool { return p.Name == name }); i >= 0 {
		return &builtIn[i]
	}
	return nil
}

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
	host = strings.ToLower(strings.TrimSuffix(host, "."))
	for _, provider := range builtIn {
		if provider.Hosts != nil && provider.Hosts.MatchString(host) {
			if name, known = provider.Name, true; provider.KeepsHosts {
				return name, true
			}
		}
	}
	// An address or a local name may well serve other things on other ports.
	if _, err := netip.ParseAddr(host); err == nil || host == "localhost" {
		return "", false
	}
	var named []string
	for other, upstream := range p.upstreams {
		if strings.EqualFold(upstream.Hostname(), host) && (!known || builtInNamed(other) == nil) {
			named = append(named, other)
		}
	}
	if named != nil {
		return slices.Min(named), true
	}
	return name, known
}

// Elsewhere reports whether a host is another of a provider's resources or regions
// than its upstream, which then must not get the calls for it.
func (p *Proxy) Elsewhere(provider, host string) bool {
	known, upstream := builtInNamed(provider), p.upstreams[provider]
	if known == nil || upstream == nil {
		return false
	}
	own := known.Site(strings.ToLower(upstream.Hostname()))
	return own != "" && own != known.Site(host)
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
		case providers[name] == nil && builtInNamed(name) == nil || strings.Contains(prefix, "*"):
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

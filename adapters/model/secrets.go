package model

import (
	"net/http"
	"net/url"

	"github.com/weir/weir/adapters/secrets"
)

// admitSecrets has the placeholders in a request judged, and answers it if one is refused.
// A secret for a provider's own host is also for the upstream that the operator put in its place.
func (x *exchange) admitSecrets() bool {
	hosts := []string{x.upstream.Hostname()}
	if provider := builtInNamed(x.provider); provider != nil && provider.Upstream != "" {
		usual, _ := url.Parse(provider.Upstream) // It is a constant.
		hosts = append(hosts, usual.Hostname())
	}
	use := x.secrets.Use(x.r, true, hosts...)
	for _, e := range use.Events(hosts[0]) {
		e.ClientIP = x.clientIP()
		if d := x.gate.Decide(x.r.Context(), x.guest, e); !d.Allowed() {
			x.refuse(&x.count.refused, refusalFor(&d))
			return false
		}
	}
	x.r = x.r.WithContext(use.Admitted(x.r.Context()))
	return true
}

// withSecrets is a transport that puts in the secrets that a request was admitted with.
type withSecrets struct{ next http.RoundTripper }

func (t withSecrets) RoundTrip(r *http.Request) (*http.Response, error) {
	return secrets.RoundTrip(r, t.next.RoundTrip)
}

func (t withSecrets) CloseIdleConnections() { (&http.Client{Transport: t.next}).CloseIdleConnections() }

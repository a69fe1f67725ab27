package api

import (
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
)

// basePolicy allows nothing, and makes any use of innerHTML and its kin throw.
const basePolicy = "default-src 'none'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

func withBrowserPolicy(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", basePolicy)
		h.Set("Cross-Origin-Opener-Policy", "same-origin")
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Referrer-Policy", "same-origin")
		h.Set("Cache-Control", "no-store")
		next.ServeHTTP(w, r)
	})
}

// refuseOtherHosts stops DNS rebinding: a page whose own name has been pointed at
// this listener is of the same origin, but still sends that name.
func refuseOtherHosts(names []string, next http.Handler) http.Handler {
	known := []string{"localhost"}
	for _, name := range names {
		known = append(known, bareHost(name))
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		host := bareHost(r.Host)
		// No browser leaves the header out, but some health checkers do.
		if _, err := netip.ParseAddr(host); err != nil && r.Host != "" && !slices.Contains(known, host) {
			fail(w, http.StatusForbidden, fmt.Errorf("this API is not known as %.256q; use its address, or start weir serve with --api-host for that name", host))
			return
		}
		next.ServeHTTP(w, r)
	})
}

func bareHost(hostPort string) string {
	return strings.TrimSuffix(strings.ToLower((&url.URL{Host: hostPort}).Hostname()), ".")
}

// refuseOtherSites holds reads to the standard that net/http sets for writes.
// Another port of the same host is another site here, although SameSite cookies
// go to it. Only a link to one of the two pages may come from elsewhere.
func refuseOtherSites(next http.Handler) http.Handler {
	protection := http.NewCrossOriginProtection()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		followsLink := r.Method == http.MethodGet && r.Header.Get("Sec-Fetch-Dest") == "document" &&
			(r.URL.Path == "/" || r.URL.Path == "/sign-in")
		asWrite := *r
		asWrite.Method = http.MethodPost
		if !followsLink && protection.Check(&asWrite) != nil {
			fail(w, http.StatusForbidden, errors.New("a request from another site is refused"))
			return
		}
		next.ServeHTTP(w, r)
	})
}

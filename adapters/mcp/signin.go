package mcp

import (
	"cmp"
	"context"
	"errors"
	"io"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/weir/weir/events/lazy"
)

const (
	resourcePath, serverPath = "/.well-known/oauth-protected-resource", "/.well-known/oauth-authorization-server"
	authorizePath, tokenPath = "/weir/oauth/authorize", "/weir/oauth/token"
	// maxDocument bounds metadata, and a token's request and reply.
	maxDocument = 64 << 10
	// discoveryLife is how long metadata is used before it is fetched again.
	discoveryLife = 5 * time.Minute
)

var (
	metadataLink  = lazy.Regexp(`(?i)resource_metadata\s*=\s*(?:"([^"]*)"|([^\s,]+))`)
	errNoMetadata = errors.New("the MCP server publishes no such OAuth metadata")
)

// signIn lets a client sign in by OAuth. The client insists that the resource is the URL
// that it called, and the authorization server that it is the upstream's. So the front
// stands in for that server in the two requests that name the resource, and translates.
// It forwards nothing to the MCP endpoint, and keeps no token.
type signIn struct {
	upstream *url.URL
	client   *http.Client
	// link is the metadata URL of the upstream's latest challenge.
	link  atomic.Pointer[string]
	known atomic.Pointer[discovery]
}

// discovery is the metadata of the upstream and of its authorization server. Either may be nil.
type discovery struct {
	resource, server document
	until            time.Time
}

type document map[string]jsontext.Value

func (d document) text(name string) (text string) {
	_ = json.Unmarshal(d[name], &text) // What is no string is as good as absent.
	return text
}

func (d document) set(name string, value any) { d[name], _ = json.Marshal(value) }

func newSignIn(upstream *url.URL, transport http.RoundTripper) *signIn {
	return &signIn{upstream: upstream, client: &http.Client{Transport: transport, Timeout: slowClient}}
}

// challenge points a WWW-Authenticate header at the front's own metadata.
func (s *signIn) challenge(header http.Header, r *http.Request) {
	for i, value := range header["Www-Authenticate"] {
		if match := metadataLink.FindStringSubmatch(value); match != nil {
			if old := s.link.Swap(new(match[1] + match[2])); old == nil || *old != match[1]+match[2] {
				s.known.Store(nil)
			}
			own := `resource_metadata="http://` + r.Host + resourcePath + strings.TrimSuffix(r.URL.EscapedPath(), "/") + `"`
			header["Www-Authenticate"][i] = metadataLink.Compiled().ReplaceAllLiteralString(value, own)
		}
	}
}

type signInStep func(w http.ResponseWriter, r *http.Request, d *discovery) error

// route returns nil for a request that is no part of a sign-in.
func (s *signIn) route(r *http.Request) signInStep {
	switch path, get := r.URL.Path, r.Method == http.MethodGet; {
	case get && (path == resourcePath || strings.HasPrefix(path, resourcePath+"/")):
		return describeResource
	case get && path == serverPath:
		return describeServer
	case get && path == authorizePath:
		return s.authorize
	case r.Method == http.MethodPost && path == tokenPath:
		return s.token
	}
	return nil
}

func (s *signIn) serve(w http.ResponseWriter, r *http.Request, step signInStep) {
	switch err := step(w, r, s.discover(r.Context())); {
	case errors.Is(err, errNoMetadata):
		http.Error(w, "weir: "+err.Error(), http.StatusNotFound)
	case err != nil:
		http.Error(w, "weir: the request could not be passed to the authorization server", http.StatusBadGateway)
	}
}

func (s *signIn) discover(ctx context.Context) *discovery {
	if d := s.known.Load(); d != nil && time.Now().Before(d.until) {
		return d
	}
	origin := s.upstream.Scheme + "://" + s.upstream.Host
	d := &discovery{until: time.Now().Add(discoveryLife)}
	d.resource = s.fetch(ctx, "resource", *cmp.Or(s.link.Load(), new(string)), origin+resourcePath+s.upstream.EscapedPath(), origin+resourcePath)
	// Before protected resources had metadata, the MCP server was its own authorization server.
	var issuers []string
	_ = json.Unmarshal(d.resource["authorization_servers"], &issuers)
	if issuer, err := url.Parse(append(issuers, origin)[0]); err == nil {
		const openID = "/.well-known/openid-configuration"
		base, path := issuer.Scheme+"://"+issuer.Host, strings.TrimSuffix(issuer.EscapedPath(), "/")
		d.server = s.fetch(ctx, "token_endpoint", base+serverPath+path, base+openID+path, base+path+openID)
	}
	if d.server != nil {
		s.known.Store(d)
	}
	return d
}

// fetch returns the first of the documents that has a member.
func (s *signIn) fetch(ctx context.Context, member string, urls ...string) document {
	for _, link := range urls {
		request, err := http.NewRequestWithContext(ctx, http.MethodGet, link, nil)
		if err != nil {
			continue
		}
		reply, err := s.client.Do(request)
		if err != nil {
			continue
		}
		var d document
		err = json.UnmarshalRead(io.LimitReader(reply.Body, maxDocument), &d)
		if _ = reply.Body.Close(); err == nil && reply.StatusCode == http.StatusOK && d.text(member) != "" {
			return d
		}
	}
	return nil
}

// standsIn is false for a server that names itself to the client's callback, where a
// client that expected the front would refuse the code.
func (d *discovery) standsIn() bool {
	return d.server != nil && string(d.server["authorization_response_iss_parameter_supported"]) != "true"
}

func answer(w http.ResponseWriter, d document) error {
	w.Header().Set("Content-Type", "application/json")
	return json.MarshalWrite(w, d, json.Deterministic(true))
}

func describeResource(w http.ResponseWriter, r *http.Request, d *discovery) error {
	if d.resource == nil {
		return errNoMetadata
	}
	own := maps.Clone(d.resource)
	delete(own, "signed_metadata")
	own.set("resource", "http://"+r.Host+strings.TrimPrefix(r.URL.EscapedPath(), resourcePath))
	if d.standsIn() {
		own.set("authorization_servers", []string{"http://" + r.Host})
	}
	return answer(w, own)
}

func describeServer(w http.ResponseWriter, r *http.Request, d *discovery) error {
	if d.server == nil {
		return errNoMetadata
	}
	own, front := maps.Clone(d.server), "http://"+r.Host
	delete(own, "signed_metadata")
	own.set("issuer", front)
	own.set("authorization_endpoint", front+authorizePath)
	own.set("token_endpoint", front+tokenPath)
	return answer(w, own)
}

// translate names the upstream wherever a client names a resource.
func (s *signIn) translate(values url.Values, d *discovery) url.Values {
	if values.Has("resource") {
		values.Set("resource", cmp.Or(d.resource.text("resource"), s.upstream.Scheme+"://"+s.upstream.Host+s.upstream.EscapedPath()))
	}
	return values
}

func (s *signIn) authorize(w http.ResponseWriter, r *http.Request, d *discovery) error {
	to, err := url.Parse(d.server.text("authorization_endpoint"))
	if err != nil || to.Scheme != "https" && to.Scheme != "http" {
		return errNoMetadata
	}
	query := s.translate(r.URL.Query(), d)
	maps.Copy(query, to.Query())
	to.RawQuery = query.Encode()
	http.Redirect(w, r, to.String(), http.StatusFound)
	return nil
}

func (s *signIn) token(w http.ResponseWriter, r *http.Request, d *discovery) error {
	if d.server == nil {
		return errNoMetadata
	}
	r.Body = http.MaxBytesReader(w, r.Body, maxDocument)
	if err := r.ParseForm(); err != nil {
		return err
	}
	request, err := http.NewRequestWithContext(r.Context(), http.MethodPost, d.server.text("token_endpoint"), strings.NewReader(s.translate(r.PostForm, d).Encode()))
	if err != nil {
		return err
	}
	request.Header = http.Header{"Content-Type": {"application/x-www-form-urlencoded"}, "Accept": {"application/json"}, "Authorization": r.Header["Authorization"]}
	reply, err := s.client.Transport.RoundTrip(request)
	if err != nil {
		return err
	}
	defer reply.Body.Close()
	w.Header().Set("Content-Type", reply.Header.Get("Content-Type"))
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(reply.StatusCode)
	_, _ = io.Copy(w, io.LimitReader(reply.Body, maxDocument)) // The client sees what is cut short.
	return nil
}

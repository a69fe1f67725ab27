package mcp

import (
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
)

// The authorization server here issues tokens for its own resource alone.
func TestAClientSignsInThroughTheFront(t *testing.T) {
	mux := http.NewServeMux()
	resource := func(r *http.Request) string { return "http://" + r.Host + "/the-resource" }
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") != "Bearer granted" {
			w.Header().Set("WWW-Authenticate", `Bearer scope="read", resource_metadata="http://`+r.Host+`/metadata"`)
			w.WriteHeader(http.StatusUnauthorized)
		}
	})
	mux.HandleFunc("/metadata", func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintf(w, `{"resource":%q,"authorization_servers":["http://%s/tenant"]}`, resource(r), r.Host)
	})
	mux.HandleFunc("/tenant/.well-known/openid-configuration", func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintf(w, `{"issuer":"http://%s/tenant","authorization_endpoint":"http://%[1]s/authorize","token_endpoint":"http://%[1]s/token"}`, r.Host)
	})
	for path, member := range map[string]string{"/authorize": "code", "/token": "access_token"} {
		mux.HandleFunc(path, func(w http.ResponseWriter, r *http.Request) {
			if r.FormValue("resource") == resource(r) && r.FormValue("client_id") == "app" {
				fmt.Fprintf(w, `{%q:"granted"}`, member)
			}
		})
	}
	front := "http://" + start(t).front(mux, slowClient).Addr()
	type metadata struct {
		Resource  string   `json:"resource"`
		Servers   []string `json:"authorization_servers"`
		Issuer    string   `json:"issuer"`
		Authorize string   `json:"authorization_endpoint"`
		Token     string   `json:"token_endpoint"`
		Code      string   `json:"code"`
		Access    string   `json:"access_token"`
	}
	fetch := func(method, link, body string, header ...string) (m metadata, status int, challenge string) {
		t.Helper()
		request, err := http.NewRequestWithContext(t.Context(), method, link, strings.NewReader(body))
		must(t, err)
		for i := 0; i < len(header); i += 2 {
			request.Header.Set(header[i], header[i+1])
		}
		reply, err := http.DefaultClient.Do(request)
		must(t, err)
		defer reply.Body.Close()
		text, _ := io.ReadAll(reply.Body)
		_ = json.Unmarshal(text, &m)
		return m, reply.StatusCode, reply.Header.Get("WWW-Authenticate")
	}
	const ping = `{"jsonrpc":"2.0","id":1,"method":"ping"}`
	_, _, challenge := fetch("POST", front, ping, "Content-Type", "application/json")
	contains(t, challenge, `scope="read"`)
	protected, _, _ := fetch("GET", metadataLink.FindStringSubmatch(challenge)[1], "")
	equal(t, protected.Resource, front)
	server, _, _ := fetch("GET", protected.Servers[0]+serverPath, "")
	equal(t, server.Issuer, protected.Servers[0])

	form := url.Values{"resource": {front}, "client_id": {"app"}}.Encode()
	authorized, _, _ := fetch("GET", server.Authorize+"?"+form, "")
	equal(t, authorized.Code, "granted")
	token, _, _ := fetch("POST", server.Token, form, "Content-Type", "application/x-www-form-urlencoded")
	_, status, _ := fetch("POST", front, ping, "Content-Type", "application/json", "Authorization", "Bearer "+token.Access)
	equal(t, status, http.StatusOK)
	_, status, _ = fetch("POST", front+serverPath, ping, "Content-Type", "application/json")
	equal(t, status, http.StatusNotFound)
}

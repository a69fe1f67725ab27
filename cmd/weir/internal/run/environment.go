package run

import (
	"encoding/pem"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
)

// trustVariables name a file of authorities to one tool or another.
var trustVariables = []string{
	"SSL_CERT_FILE", "CURL_CA_BUNDLE", "REQUESTS_CA_BUNDLE", "GIT_SSL_CAINFO", "NODE_EXTRA_CA_CERTS", "DENO_CERT", "PIP_CERT", "AWS_CA_BUNDLE",
	"CARGO_HTTP_CAINFO", "CLOUDSDK_CORE_CUSTOM_CA_CERTS_FILE", "NIX_SSL_CERT_FILE", "GRPC_DEFAULT_SSL_ROOTS_FILE_PATH", "CODEX_CA_CERTIFICATE",
}

// environment is Weir's own, without its settings and secrets, and pointed at the proxy.
func environment(cfg Config, proxy, trust string) (pairs []string) {
	env := map[string]string{}
	for _, pair := range os.Environ() {
		if name, value, _ := strings.Cut(pair, "="); !strings.HasPrefix(name, "WEIR_") {
			env[name] = cfg.Adapters.Keeper.Mask(value)
		}
	}
	maps.Copy(env, cfg.Adapters.Keeper.Placeholders())
	for name, value := range map[string]string{"HTTP_PROXY": "http://" + proxy, "HTTPS_PROXY": "http://" + proxy, "NO_PROXY": "localhost,127.0.0.1,::1,0.0.0.0"} {
		env[name], env[strings.ToLower(name)] = value, value
	}
	delete(env, "ALL_PROXY")
	delete(env, "all_proxy")
	for _, name := range trustVariables {
		env[name] = trust
	}
	if cfg.Unconfined {
		env["NODE_USE_ENV_PROXY"] = "1"
	} else if !slices.Contains(cfg.Sockets, env["SSH_AUTH_SOCK"]) {
		delete(env, "SSH_AUTH_SOCK")
	}
	for _, name := range slices.Sorted(maps.Keys(env)) {
		pairs = append(pairs, name+"="+env[name])
	}
	return pairs
}

// authorities returns Weir's certificate with all that the user trusts already, which
// hosts that are not intercepted need, and the system's files of them.
func authorities(own []byte) (bundle []byte, system []string) {
	for _, path := range []string{
		"/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt", "/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem",
		"/etc/ssl/ca-bundle.pem", "/etc/ssl/cert.pem",
	} {
		if _, err := os.Stat(path); err == nil {
			system = append(system, path)
		}
	}
	paths := slices.Clone(system[:min(len(system), 1)])
	for _, name := range trustVariables {
		if path := os.Getenv(name); !slices.Contains(paths, path) {
			paths = append(paths, path)
		}
	}
	bundle = slices.Clone(own)
	for _, path := range paths {
		// Such a file may hold a key as well.
		text, _ := os.ReadFile(path)
		for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
			if block.Type == "CERTIFICATE" {
				bundle = append(bundle, pem.EncodeToMemory(block)...)
			}
		}
	}
	return bundle, system
}

// hostsFile has only the guest's own names. The proxy reads the host's file for the rest.
func hostsFile() []byte {
	name, _ := os.Hostname()
	return []byte("127.0.0.1 localhost " + name + "\n::1 localhost ip6-localhost ip6-loopback\n")
}

// nameServices is the system's configuration, with names looked up by DNS alone.
func nameServices() []byte {
	text, _ := os.ReadFile("/etc/nsswitch.conf")
	return append(regexp.MustCompile(`(?m)^\s*hosts:.*$`).ReplaceAll(text, nil), "\nhosts: files dns\n"...)
}

package busserver

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nkeys"
	"github.com/rs/zerolog"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/events"
)

func wantDenied(t *testing.T, cfg bus.Config) {
	t.Helper()
	client, err := bus.Connect(cfg)
	if err == nil {
		client.Close()
	}
	if !errors.Is(err, bus.ErrDenied) || errors.Is(err, adapters.ErrUnreachable) {
		t.Errorf("%+v: got %v, want a denial", cfg, err)
	}
}

func wantServed(t *testing.T, f *fixture) {
	t.Helper()
	client := f.host(t, "acme", "host-1")
	wantVerdict(t, client, parse(t, once), events.Allow)
	wantVerdict(t, client, parse(t, once), events.Block)
}

func TestEmbeddedBusNeedsTheToken(t *testing.T) {
	var log strings.Builder
	e := embed(t, EmbedConfig{Addr: "127.0.0.1:0", Log: zerolog.New(zerolog.SyncWriter(&log))})
	for _, wrong := range []string{"", token[:len(token)-1], token + "x"} {
		wantDenied(t, bus.Config{URL: e.Addr(), Token: wrong})
	}
	// The NATS client sends CONNECT and PING apart, which on a pipe keeps it from
	// reading a rejection, so this speaks the protocol itself.
	pipe, err := e.InProcessConn()
	must(t, err)
	defer pipe.Close()
	must(t, pipe.SetDeadline(time.Now().Add(patience)))
	go func() { _, _ = io.WriteString(pipe, "CONNECT {}\r\nPING\r\n") }()
	if said, err := io.ReadAll(pipe); err != nil || !strings.Contains(string(said), "Authorization Violation") {
		t.Errorf("in process without a token, got %q, %v", said, err)
	}
	wantServed(t, startOn(t, bus.Config{URL: "nats://" + token + "@" + e.Addr()}, Config{}))
	e.Shutdown()
	if text := log.String(); strings.Contains(text, "s3cr3t") || !strings.Contains(text, "authentication error") {
		t.Errorf("the log is\n%s", text)
	}
}

func TestEmbedRefusesWhatItCannotRun(t *testing.T) {
	taken := embed(t, EmbedConfig{Addr: "127.0.0.1:0"}).Addr()
	if _, err := Embed(EmbedConfig{Addr: taken, Token: token}); !errors.Is(err, syscall.EADDRINUSE) || !strings.Contains(err.Error(), taken) {
		t.Errorf("on a taken port, got %v", err)
	}
	for want, cfg := range map[string]EmbedConfig{
		"needs a token":       {Addr: "off"},
		"not a host and port": {Addr: "127.0.0.1", Token: token},
		"key file":            {Addr: "off", Token: token, TLSCert: "cert.pem"},
		"missing.pem":         {Addr: "off", Token: token, TLSCert: "missing.pem", TLSKey: "missing.pem"},
	} {
		if _, err := Embed(cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if e := embed(t, EmbedConfig{Addr: "off"}); e.Addr() != "off" || e.nats.Addr() != nil {
		t.Errorf("a bus that is off listens on %s", e.Addr())
	}
}

func writeFile(t *testing.T, content []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(path, content, 0o600))
	return path
}

// certificate writes a self-signed certificate for 127.0.0.1, good for either end.
func certificate(t *testing.T) (certFile, keyFile string) {
	t.Helper()
	public, private, err := ed25519.GenerateKey(nil)
	must(t, err)
	template := &x509.Certificate{
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, NotAfter: time.Now().Add(time.Hour),
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageDigitalSignature,
	}
	template.Subject.CommonName = "weir test"
	cert, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	must(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	must(t, err)
	return writeFile(t, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert})),
		writeFile(t, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}))
}

func TestEmbeddedBusWithTLS(t *testing.T) {
	cert, key := certificate(t)
	e := embed(t, EmbedConfig{Addr: "127.0.0.1:0", TLSCert: cert, TLSKey: key})
	f := startOn(t, bus.Config{InProcess: e, Token: token}, Config{})
	wantDenied(t, bus.Config{URL: e.Addr(), Token: token})
	f.access = bus.Config{URL: e.Addr(), Token: token, TLSCA: cert}
	wantServed(t, f)
}

func TestExistingServerThatNeedsTLS(t *testing.T) {
	cert, key := certificate(t)
	config, err := server.GenTLSConfig(&server.TLSConfigOpts{CertFile: cert, KeyFile: key, CaFile: cert, Verify: true, MinVersion: tls.VersionTLS13})
	must(t, err)
	url := existing(t, &server.Options{TLSConfig: config}).ClientURL()
	wantDenied(t, bus.Config{URL: url, TLSCert: cert, TLSKey: key})
	wantDenied(t, bus.Config{URL: url, TLSCA: cert})
	wantServed(t, startOn(t, bus.Config{URL: url, TLSCA: cert, TLSCert: cert, TLSKey: key}, Config{}))
}

func newKey(t *testing.T, create func() (nkeys.KeyPair, error)) (pair nkeys.KeyPair, public string) {
	t.Helper()
	pair, err := create()
	must(t, err)
	public, err = pair.PublicKey()
	must(t, err)
	return pair, public
}

// credentials writes a credentials file for a user of the account.
func credentials(t *testing.T, account nkeys.KeyPair, publish, subscribe []string) string {
	t.Helper()
	user, public := newKey(t, nkeys.CreateUser)
	claims := jwt.NewUserClaims(public)
	claims.Pub.Allow, claims.Sub.Allow = publish, subscribe
	signed, err := claims.Encode(account)
	must(t, err)
	seed, err := user.Seed()
	must(t, err)
	text, err := jwt.FormatUserConfig(signed, seed)
	must(t, err)
	return writeFile(t, text)
}

// The permissions are those that docs/reference/bus.md lists.
func TestExistingServerThatNeedsCredentials(t *testing.T) {
	operator, operatorKey := newKey(t, nkeys.CreateOperator)
	account, accountKey := newKey(t, nkeys.CreateAccount)
	signed, err := jwt.NewAccountClaims(accountKey).Encode(operator)
	must(t, err)
	resolver := &server.MemAccResolver{}
	must(t, resolver.Store(accountKey, signed))
	url := existing(t, &server.Options{TrustedKeys: []string{operatorKey}, AccountResolver: resolver}).ClientURL()

	outsider, _ := newKey(t, nkeys.CreateAccount)
	wantDenied(t, bus.Config{URL: url})
	wantDenied(t, bus.Config{URL: url, CredsFile: credentials(t, outsider, nil, nil)})

	f := startOn(t, bus.Config{URL: url, CredsFile: credentials(t, account,
		[]string{"_INBOX.>", "weir.v1.detections.>", "weir.v1.asks.>"},
		[]string{"weir.v1.decide.>", "weir.v1.wait.>", "weir.v1.admin.>", "_INBOX.weir.engine.>"})}, Config{})
	f.access.CredsFile = credentials(t, account, []string{subject}, []string{"_INBOX.acme.host-1.>"})
	wantServed(t, f)
	if _, err := Serve(f.host(t, "acme", "host-1").Conn(), newEngine(t, nil), Config{}); err == nil || !strings.Contains(err.Error(), "Permissions Violation") {
		t.Errorf("serving with a host's credential returned %v", err)
	}
}

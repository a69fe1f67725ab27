package e2e

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"strings"
	"testing"
	"time"

	"github.com/weir/weir/cmd/weir/internal/connect"
)

func TestLocalCommandsKnowTheEnginesCertificate(t *testing.T) {
	s := newSite(t, siteRules)
	public, private, err := ed25519.GenerateKey(nil)
	s.must(err)
	template := &x509.Certificate{DNSNames: []string{"engine.example"}, NotAfter: time.Now().Add(time.Hour)}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	s.must(err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	s.must(err)
	s.write("bus.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})))
	s.write("bus.key", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})))
	d := s.serve("--bus-cert", "bus.pem", "--bus-key", "bus.key")
	s.contains(s.weir(httpEvent, "decide"), `"allow"`)

	// A named server is checked in the usual way.
	_, complaint, _ := s.try("", "counters", "--nats", d.addrs["nats"])
	s.contains(complaint, "failed to verify certificate", "--nats-ca")

	s.editFile("data/endpoints.json", func(text []byte) []byte {
		return bytes.Replace(text, []byte(connect.Fingerprint(certificate)), []byte(strings.Repeat("0", 64)), 1)
	})
	_, complaint, _ = s.try("", "counters")
	s.contains(complaint, "does not have the certificate of the engine")
}

package connect

import (
	"crypto/sha256"
	"crypto/tls"
	"fmt"

	"github.com/nats-io/nats.go"

	"github.com/weir/weir/cmd/weir/internal/datadir"
)

// BusCertificate names, among an engine's endpoints, the fingerprint of --bus-cert.
// That certificate need not cover the address that local commands dial, nor come from
// an authority that the system trusts, so they know it from the data folder instead.
const BusCertificate = "nats_certificate"

// Fingerprint identifies a certificate in DER.
func Fingerprint(certificate []byte) string { return fmt.Sprintf("%x", sha256.Sum256(certificate)) }

// trustEngineOn accepts only the certificate of the engine that runs on a data folder.
// It reads the folder for each connection, since a restart may bring a new one.
func trustEngineOn(data string) nats.Option {
	return nats.Secure(&tls.Config{
		MinVersion:         tls.VersionTLS12,
		InsecureSkipVerify: true, // VerifyConnection takes its place
		VerifyConnection: func(state tls.ConnectionState) error {
			if Fingerprint(state.PeerCertificates[0].Raw) != datadir.ReadEndpoints(data)[BusCertificate] {
				return fmt.Errorf("the bus does not have the certificate of the engine on %s", data)
			}
			return nil
		},
	})
}

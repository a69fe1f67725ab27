package http

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"sync"
	"time"
)

const (
	// The key's file has the certificate too, so that the two appear in one step.
	caKeyFile, caCertificateFile = "ca-key.pem", "ca.pem"
	maxLeaves                    = 1024
	day                          = 24 * time.Hour
)

// CA is a local certificate authority, which signs for the hosts of intercepted
// tunnels. It is safe for concurrent use.
type CA struct {
	path    string
	root    tls.Certificate
	leafKey *ecdsa.PrivateKey

	mu     sync.Mutex
	leaves map[string]*tls.Certificate
}

// OpenCA loads the authority in a folder, and makes it first if there is none.
// Processes that do so at once get the same one.
func OpenCA(dir string) (*CA, error) {
	keyPath := filepath.Join(dir, caKeyFile)
	if _, err := os.Stat(keyPath); errors.Is(err, fs.ErrNotExist) {
		if err := createRoot(keyPath); err != nil && !errors.Is(err, fs.ErrExist) {
			return nil, fmt.Errorf("make the CA: %w", err)
		}
	}
	root, err := tls.LoadX509KeyPair(keyPath, keyPath)
	if err == nil && (!root.Leaf.IsCA || time.Now().After(root.Leaf.NotAfter)) {
		err = errors.New("the certificate has expired, or is not that of a CA")
	}
	if err != nil {
		return nil, fmt.Errorf("load the CA from %s: %w (remove the file to have a new CA made)", keyPath, err)
	}
	ca := &CA{path: filepath.Join(dir, caCertificateFile), root: root, leaves: make(map[string]*tls.Certificate)}
	if published, _ := os.ReadFile(ca.path); !bytes.Equal(published, ca.PEM()) {
		if err := writeWhole(ca.path, ca.PEM(), 0o644, os.Rename); err != nil {
			return nil, fmt.Errorf("write the CA's certificate: %w", err)
		}
	}
	if ca.leafKey, err = ecdsa.GenerateKey(elliptic.P256(), rand.Reader); err != nil {
		return nil, err
	}
	return ca, nil
}

// PEM is the certificate that guests must trust.
func (ca *CA) PEM() []byte { return certificatePEM(ca.root.Leaf.Raw) }

// Path names a file that holds [CA.PEM] and no key.
func (ca *CA) Path() string { return ca.path }

func certificatePEM(der []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})
}

func createRoot(path string) error {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return err
	}
	now := time.Now()
	template := &x509.Certificate{
		// A guest may trust the authorities of several hosts, and finds each by its name.
		Subject:   pkix.Name{CommonName: "Weir CA " + rand.Text()[:8]},
		NotBefore: now.Add(-day), NotAfter: now.AddDate(10, 0, 0),
		IsCA: true, BasicConstraintsValid: true, MaxPathLenZero: true, KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageCRLSign,
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return err
	}
	secret, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	both := append(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: secret}), certificatePEM(certificate)...)
	return writeWhole(path, both, 0o600, os.Link)
}

// writeWhole writes a temporary file, and has place give it its name.
func writeWhole(path string, data []byte, mode fs.FileMode, place func(from, to string) error) error {
	f, err := os.CreateTemp(filepath.Dir(path), ".ca-*")
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	_, err = f.Write(data)
	if err = errors.Join(err, f.Chmod(mode), f.Sync(), f.Close()); err != nil {
		return err
	}
	return place(f.Name(), path)
}

// leaf returns a certificate for the target's host with at least a day left.
func (ca *CA) leaf(t target, now time.Time) (*tls.Certificate, error) {
	ca.mu.Lock()
	leaf := ca.leaves[t.host]
	ca.mu.Unlock()
	if leaf != nil && now.Add(day).Before(leaf.Leaf.NotAfter) {
		return leaf, nil
	}
	leaf, err := ca.sign(t, now)
	if err != nil {
		return nil, err
	}
	ca.mu.Lock()
	defer ca.mu.Unlock()
	// Signing again is cheap, so any entry will do to make room.
	for host := range ca.leaves {
		if len(ca.leaves) < maxLeaves {
			break
		}
		delete(ca.leaves, host)
	}
	ca.leaves[t.host] = leaf
	return leaf, nil
}

func (ca *CA) sign(t target, now time.Time) (*tls.Certificate, error) {
	template := &x509.Certificate{
		Subject:   pkix.Name{Organization: []string{"Weir"}},
		NotBefore: now.Add(-day), NotAfter: now.Add(7 * day),
		BasicConstraintsValid: true, KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}
	if addr, is := t.address(); is {
		template.IPAddresses = []net.IP{addr.AsSlice()}
	} else {
		template.DNSNames = []string{t.host}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, ca.root.Leaf, ca.leafKey.Public(), ca.root.PrivateKey)
	if err != nil {
		return nil, err
	}
	parsed, err := x509.ParseCertificate(der)
	return &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: ca.leafKey, Leaf: parsed}, err
}

func (ca *CA) cached() int {
	ca.mu.Lock()
	defer ca.mu.Unlock()
	return len(ca.leaves)
}

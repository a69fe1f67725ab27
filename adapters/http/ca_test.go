package http

import (
	"bytes"
	"crypto/x509"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"
)

func TestEveryoneOpensTheSameCA(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "data")
	var opened record[[]byte]
	var wg sync.WaitGroup
	for range 8 {
		wg.Go(func() {
			if ca, err := OpenCA(dir); err != nil {
				t.Error(err)
			} else {
				opened.add(ca.PEM())
			}
		})
	}
	wg.Wait()
	published, err := os.ReadFile(filepath.Join(dir, caCertificateFile))
	must(t, err)
	for _, certificate := range opened.all() {
		if !bytes.Equal(certificate, published) {
			t.Error("two authorities were made")
		}
	}
	key, err := os.Stat(filepath.Join(dir, caKeyFile))
	if must(t, err); key.Mode().Perm() != 0o600 {
		t.Errorf("the key has mode %v", key.Mode())
	}
	must(t, os.WriteFile(filepath.Join(dir, caKeyFile), []byte("damaged"), 0o600))
	if _, err := OpenCA(dir); err == nil {
		t.Error("a damaged CA was replaced without a word")
	}
}

func TestLeavesAreBoundedAndRenewed(t *testing.T) {
	ca, roots := newCA(t)
	for _, now := range []time.Time{time.Now(), time.Now().Add(30 * day)} {
		leaf, err := ca.leaf(target{host: "a.test"}, now)
		must(t, err)
		_, err = leaf.Leaf.Verify(x509.VerifyOptions{DNSName: "a.test", Roots: roots, CurrentTime: now})
		must(t, err)
	}
	for i := range maxLeaves + 10 {
		_, err := ca.leaf(target{host: fmt.Sprintf("h%d.test", i)}, time.Now())
		must(t, err)
	}
	if ca.cached() != maxLeaves {
		t.Errorf("%d are cached", ca.cached())
	}
}

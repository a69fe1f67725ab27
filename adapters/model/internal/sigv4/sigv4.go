// Package sigv4 reads, checks and makes AWS's request signatures. It contacts nothing.
package sigv4

import (
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	signer "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/aws/aws-sdk-go-v2/config"
)

// maxSkew is how far from its time a signature is good, as at AWS.
const maxSkew = 5 * time.Minute

// Signature is what a request says of its signature.
type Signature struct {
	KeyID, Region, Service string
	// Headers are the signed ones, by their canonical names.
	Headers []string
	value   string
}

// Of returns the signature in a request's header or query, or nil.
func Of(r *http.Request) *Signature {
	parts := map[string]string{}
	if scheme, rest, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.HasPrefix(scheme, "AWS4-") {
		for part := range strings.SplitSeq(rest, ",") {
			name, value, _ := strings.Cut(strings.TrimSpace(part), "=")
			parts[name] = value
		}
	} else if strings.Contains(r.URL.RawQuery, "X-Amz-Signature=") {
		query := r.URL.Query()
		parts["Credential"], parts["SignedHeaders"] = query.Get("X-Amz-Credential"), query.Get("X-Amz-SignedHeaders")
	} else {
		return nil
	}
	scope := strings.Split(parts["Credential"], "/")
	s := &Signature{KeyID: scope[0], value: parts["Signature"]}
	if len(scope) == 5 {
		s.Region, s.Service = scope[2], scope[3]
	}
	for name := range strings.SplitSeq(parts["SignedHeaders"], ";") {
		s.Headers = append(s.Headers, http.CanonicalHeaderKey(name))
	}
	return s
}

// Key is a set of credentials, with the region that is configured beside them.
type Key struct {
	credentials aws.Credentials
	Region      string
}

// Load returns the key in AWS's variables or else its shared files, or nil. It reads
// them each time, since another program may renew the files.
func Load(ctx context.Context) *Key {
	env, err := config.NewEnvConfig()
	if err != nil {
		return nil
	}
	if env.Credentials.HasKeys() {
		return &Key{env.Credentials, env.Region}
	}
	shared, err := config.LoadSharedConfigProfile(ctx, cmp.Or(env.SharedConfigProfile, "default"), func(o *config.LoadSharedConfigOptions) {
		o.CredentialsFiles = []string{cmp.Or(env.SharedCredentialsFile, config.DefaultSharedCredentialsFilename())}
		o.ConfigFiles = []string{cmp.Or(env.SharedConfigFile, config.DefaultSharedConfigFilename())}
	})
	if err != nil || !shared.Credentials.HasKeys() {
		return nil
	}
	return &Key{shared.Credentials, cmp.Or(env.Region, shared.Region)}
}

// ID is the access key's, which is no secret.
func (k *Key) ID() string { return k.credentials.AccessKeyID }

// Made reports whether a server's request was signed with k a moment ago, which
// shows that its sender has the key.
func (k *Key) Made(s *Signature, r *http.Request, body []byte, now time.Time) bool {
	at, err := time.Parse("20060102T150405Z", r.Header.Get("X-Amz-Date"))
	if err != nil || s.KeyID != k.ID() || now.Sub(at).Abs() > maxSkew {
		return false
	}
	sent, err := url.ParseRequestURI(r.RequestURI)
	if err != nil {
		return false
	}
	again := &http.Request{Method: r.Method, URL: sent, Host: r.Host, Header: http.Header{}}
	for _, name := range s.Headers {
		if values := r.Header[name]; values != nil {
			again.Header[name] = values
		}
	}
	if slices.Contains(s.Headers, "Content-Length") {
		again.ContentLength = int64(len(body))
	}
	k.Sign(again, body, s.Service, s.Region, at)
	return hmac.Equal([]byte(Of(again).value), []byte(s.value))
}

// Sign replaces a request's signature.
func (k *Key) Sign(r *http.Request, body []byte, service, region string, at time.Time) {
	sum := sha256.Sum256(body)
	hash := hex.EncodeToString(sum[:])
	r.Header.Del("X-Amz-Security-Token")
	if r.Header.Get("X-Amz-Content-Sha256") != "" {
		r.Header.Set("X-Amz-Content-Sha256", hash)
	}
	// The signer writes the query anew, and fails only for want of a hash function.
	query := r.URL.RawQuery
	_ = signer.NewSigner().SignHTTP(context.Background(), k.credentials, r, hash, service, region, at)
	r.URL.RawQuery = query
}

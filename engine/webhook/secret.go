package webhook

import (
	"crypto/rand"
	"encoding/base64"
	"errors"
	"strings"

	standard "github.com/standard-webhooks/standard-webhooks/libraries/go"
)

const secretPrefix = "whsec_"

// NewSecret makes a random secret for [Config.Secret].
func NewSecret() string {
	key := make([]byte, 32)
	rand.Read(key)
	return secretPrefix + base64.StdEncoding.EncodeToString(key)
}

// newSigner checks the length of the key, which the library leaves to its caller.
func newSigner(secret string) (*standard.Webhook, error) {
	key, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(strings.TrimSpace(secret), secretPrefix))
	if err != nil || len(key) < 24 || len(key) > 64 {
		return nil, errors.New(`the webhook's secret must be whsec_ and 24 to 64 bytes in base64 (make one with: echo "whsec_$(openssl rand -base64 32)")`)
	}
	return standard.NewWebhookRaw(key)
}

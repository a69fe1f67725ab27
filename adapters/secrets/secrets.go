// Package secrets keeps credentials out of a guest. The guest holds a placeholder,
// which becomes the real value only on the way to the hosts that the secret is for.
//
// It promises that a value is put only into a request that the rules have admitted, and
// is taken out of the replies of those hosts. No error or event holds a value.
package secrets

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/weir/weir/events"
	"github.com/weir/weir/events/lazy"
)

// Secret is one credential.
type Secret struct {
	// Name is that of the guest's variable, and what events carry as their credential.
	Name string
	// Hosts may get the value. *.example.com stands for every name below example.com.
	Hosts []string
	// Read returns the value. It is called again once Life has passed, unless that is
	// zero, and after a host has answered 401.
	Read func(context.Context) (string, error)
	Life time.Duration
}

// kept is a secret in use.
type kept struct {
	Secret
	placeholder string

	// reading lets one call at a time fetch a new value.
	reading sync.Mutex
	until   time.Time

	mu sync.Mutex
	// values are the latest few, newest first. A reply may still echo an older one.
	values []string
}

const (
	keptValues = 4
	// leastScrubbed is the length under which a value is no secret, and may be any word of a reply.
	leastScrubbed = 8
	// leastRandom is how many characters of a placeholder cannot be guessed.
	leastRandom = 24
)

// Keeper holds the secrets of a process. A nil one has none.
type Keeper struct{ all []*kept }

// New reads each secret once. The placeholders follow from seed, so the same seed
// gives the same ones after a restart.
func New(ctx context.Context, seed []byte, list []Secret) (*Keeper, error) {
	k := new(Keeper)
	for _, secret := range list {
		s := &kept{Secret: secret}
		s.Hosts = nil
		for _, text := range secret.Hosts {
			rest, below := strings.CutPrefix(strings.TrimSpace(text), "*.")
			host, port, err := events.NormalizeHost(rest)
			if err != nil || host == "" || port != 0 || strings.ContainsAny(host, "*/") {
				return nil, fmt.Errorf("the hosts of the secret %s must be names such as api.example.com or *.example.com, with no port", s.Name)
			}
			if below {
				host = "*." + host
			}
			s.Hosts = append(s.Hosts, host)
		}
		value, err := s.value(ctx)
		if err != nil {
			return nil, err
		}
		s.placeholder = placeholder(seed, s.Name, value)
		k.all = append(k.all, s)
	}
	return k, nil
}

func (k *Keeper) secrets() []*kept {
	if k == nil {
		return nil
	}
	return k.all
}

// Placeholders gives each secret's name with what the guest gets in its place.
func (k *Keeper) Placeholders() map[string]string {
	byName := map[string]string{}
	for _, s := range k.secrets() {
		byName[s.Name] = s.placeholder
	}
	return byName
}

// Mask returns text with a placeholder wherever it had a secret.
func (k *Keeper) Mask(text string) string {
	for _, s := range k.secrets() {
		for _, value := range s.known() {
			text = strings.ReplaceAll(text, value, s.placeholder)
		}
	}
	return text
}

// known returns the values that are worth hiding.
func (s *kept) known() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(s.values), func(value string) bool { return len(value) < leastScrubbed })
}

func (s *kept) isFor(host string) bool {
	return slices.ContainsFunc(s.Hosts, func(bound string) bool {
		suffix, below := strings.CutPrefix(bound, "*")
		return host == bound || below && strings.HasSuffix(host, suffix)
	})
}

func (s *kept) value(ctx context.Context) (string, error) {
	s.reading.Lock()
	defer s.reading.Unlock()
	if s.values != nil && (s.Life == 0 || time.Now().Before(s.until)) {
		return s.values[0], nil
	}
	value, err := s.Read(ctx)
	switch value = strings.TrimSpace(value); {
	case err != nil:
		return "", fmt.Errorf("cannot read the secret %s: %w", s.Name, err)
	case value == "" || strings.ContainsFunc(value, func(c rune) bool { return c < ' ' || c == 0x7f }):
		return "", fmt.Errorf("the secret %s must be one line of text, and not empty", s.Name)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.until = time.Now().Add(s.Life); s.values == nil || s.values[0] != value {
		s.values = append([]string{value}, s.values[:min(len(s.values), keptValues-1)]...)
	}
	return value, nil
}

// expireSoon has the next use read the value again, but not more than once a second.
func (s *kept) expireSoon() {
	s.reading.Lock()
	defer s.reading.Unlock()
	if soon := s.until.Add(time.Second - s.Life); time.Now().After(soon) {
		s.until = time.Time{}
	}
}

// kind matches the start of a key that says only what kind it is. Clients check it.
var kind = lazy.Regexp(`^(?:sk-ant-[a-z]{3,5}\d\d-|sk-(?:proj-|svcacct-|admin-|or-v1-)?|gh[pousr]_|github_pat_|glpat-|xox[a-z]-|AIza|ya29\.` +
	`|gsk_|xai-|pplx-|csk-|fw_|hf_|npm_|pypi-|[sr]k_(?:live|test)_)`)

// placeholder has the value's kind, length and alphabet, and nothing else of it.
func placeholder(seed []byte, name, value string) string {
	mac := hmac.New(sha256.New, seed)
	mac.Write([]byte(name))
	random, text := rand.New(rand.NewChaCha8([32]byte(mac.Sum(nil)))), []byte(kind.Compiled().FindString(value))
	alphabet := "0123456789abcdef"
	if strings.Trim(value[len(text):], alphabet) != "" {
		alphabet += "ghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
	}
	for range max(len(value)-len(text), leastRandom) {
		text = append(text, alphabet[random.IntN(len(alphabet))])
	}
	return string(text)
}

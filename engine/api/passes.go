package api

import (
	"crypto/rand"
	"slices"
	"sync"
	"time"
)

const (
	sessionLife = 12 * time.Hour
	codeLife    = 15 * time.Minute
	maxPasses   = 64
)

// passes are random secrets that are good for a while: sessions, or the codes of
// sign-in links. One more than maxPasses ends the oldest. They are in memory only,
// so a restart, which is also how the token changes, ends them all.
type passes struct {
	life time.Duration

	mu     sync.Mutex
	issued []pass // oldest first
}

type pass struct {
	secret  digest
	expires time.Time
}

func (p *passes) issue(now time.Time) string {
	secret := rand.Text()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.issued = keepLast(append(p.issued, pass{digestOf(secret), now.Add(p.life)}), maxPasses)
	return secret
}

func (p *passes) has(secret string, now time.Time) bool {
	want := digestOf(secret)
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.ContainsFunc(p.issued, func(x pass) bool { return x.secret == want && now.Before(x.expires) })
}

// take ends a pass, and reports whether this call was the one to do so.
func (p *passes) take(secret string) bool {
	want := digestOf(secret)
	p.mu.Lock()
	defer p.mu.Unlock()
	before := len(p.issued)
	p.issued = slices.DeleteFunc(p.issued, func(x pass) bool { return x.secret == want })
	return len(p.issued) < before
}

func (p *passes) live(now time.Time) int {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.issued = slices.DeleteFunc(p.issued, func(x pass) bool { return !now.Before(x.expires) })
	return len(p.issued)
}

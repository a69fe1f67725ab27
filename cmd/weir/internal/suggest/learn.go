package suggest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"regexp"
	"slices"
	"time"

	"golang.org/x/net/publicsuffix"

	"github.com/weir/weir/budgets/prices"
	"github.com/weir/weir/cmd/weir/internal/listing"
	"github.com/weir/weir/engine"
	"github.com/weir/weir/events"
	"github.com/weir/weir/rules"
)

// Action is what the suggested rules do with an event that does not fit.
type Action string

// The actions. Shadow records what Block would refuse.
const (
	Block  Action = "block"
	Ask    Action = "ask"
	Shadow Action = "shadow"
)

// MaxHeadroom is the largest [Options.Headroom].
const MaxHeadroom = 1000

// Options shape the rules.
type Options struct {
	// Headroom multiplies each peak. It is at least 1.
	Headroom float64
	// Action is [Block] if empty.
	Action Action
	// Prices is nil for the built-in table.
	Prices *prices.Table
	// Progress, if not nil, is told how many events have been read.
	Progress func(events int64)
}

// Suggestion is a rule file, and sentences on what it was not learnt from. The file's head has them too.
type Suggestion struct {
	Rules   []byte
	LeftOut []string
}

const (
	// listRoom is the bytes that all lists share equally. A rule file may have 4 MiB.
	listRoom = 3 << 20
	// tidyEvery is how many events pass between sweeps of expired keys.
	tidyEvery = 16_384
)

// profile is what has been learnt of one profile.
type profile struct {
	name string
	// prefix starts the names of its rules and lists.
	prefix                        string
	domains, hosts, tools, models list
}

// list counts the events of each name on an allow-list.
type list struct {
	events map[string]int64
	room   int
	// past counts the events whose names there was no room for.
	past int64
}

func (l *list) add(name string) bool {
	if l.events[name] == 0 {
		size := sizeInFile(name)
		if size > l.room {
			l.past++
			return false
		}
		l.room -= size
	}
	l.events[name]++
	return true
}

var plainName = regexp.MustCompile(`^[a-z0-9][a-z0-9-]{0,31}$`)

// isPlain reports whether the name can stand in a rule's id and in its profiles.
func (p *profile) isPlain() bool { return plainName.MatchString(p.name) }

func newProfiles(names map[string]bool) (profiles []*profile) {
	newList := func() list { return list{events: map[string]int64{}, room: listRoom / 4 / len(names)} }
	for i, name := range slices.Sorted(maps.Keys(names)) {
		p := &profile{name, "suggested-" + name, newList(), newList(), newList(), newList()}
		if !p.isPlain() {
			p.prefix = fmt.Sprintf("suggested-profile_%d", i+1)
		}
		profiles = append(profiles, p)
	}
	return profiles
}

// learn puts what the event reaches on a list. It returns false if that list is full.
func (p *profile) learn(e *events.SecurityEvent, refused *refusals) bool {
	name, domain := nameOf(e)
	switch e.Type {
	case events.DNSQuery, events.HTTPRequest:
		suffix, _ := publicsuffix.PublicSuffix(name)
		// A resolver tries its search domain by itself, so that says nothing of the work.
		if suffix == name || isShared(name) || refused.mixed[domain] || e.DNS != nil && e.DNS.Search != "" {
			return p.hosts.add(name)
		}
		return p.domains.add(domain)
	case events.MCPRequest:
		return e.MCP.Tool == "" || p.tools.add(name)
	case events.ModelRequest:
		for _, fallback := range e.Model.Fallbacks {
			other := qualified(e.Model.Provider, fallback)
			if other != name && refused.suspects[suspect{traffic: models, name: other}] == nil && !p.models.add(other) {
				return false
			}
		}
		return p.models.add(name)
	default:
		return true
	}
}

// Suggest is the second pass. It reads the spool from its start, once [Survey.Finish] has been called.
func (s *Survey) Suggest(ctx context.Context, spool io.Reader, opts Options) (Suggestion, error) {
	profiles := newProfiles(s.profiles)
	peaks, err := s.measure(ctx, spool, profiles, opts)
	if err != nil {
		return Suggestion{}, err
	}
	leftOut := s.leftOut(profiles)
	f := &file{Options: opts}
	f.head(s.summary, leftOut)
	f.body(profiles, peaks)
	if _, err := compile(f.Bytes()); err != nil {
		return Suggestion{}, fmt.Errorf("the suggested rules do not load, which is a fault in Weir: %w", err)
	}
	return Suggestion{f.Bytes(), leftOut}, nil
}

// measure fills the profiles' lists, and returns the peaks by rule. An engine finds them, with the limits
// that will be suggested set out of reach, so a peak is just what its limit will count.
func (s *Survey) measure(ctx context.Context, spool io.Reader, profiles []*profile, opts Options) (map[string]engine.Peak, error) {
	set, err := compile(gauges(profiles))
	if err != nil {
		return nil, err
	}
	now := time.Unix(0, 0)
	gauge, err := engine.New(engine.Config{Rules: set, Prices: opts.Prices, Peaks: true, Clock: func() time.Time { return now }})
	if err != nil {
		return nil, err
	}
	byName := map[string]*profile{}
	for _, p := range profiles {
		byName[p.name] = p
	}
	var read int64
	for e, err := range events.NewReader("the temporary copy", spool).All() {
		if err == nil {
			err = e.Normalize()
		}
		if err != nil {
			return nil, err
		}
		if ctx.Err() != nil {
			return nil, errors.New("interrupted")
		}
		if read++; read%tidyEvery == 0 {
			gauge.Tidy()
		}
		if opts.Progress != nil {
			opts.Progress(read)
		}
		if e.Type == events.VMEnd || !s.refusals.leaveOut(e) && byName[e.Profile].learn(e, &s.refusals) {
			if e.Time.After(now) {
				now = e.Time
			}
			gauge.Decide(e)
		}
	}
	peaks := map[string]engine.Peak{}
	for _, peak := range gauge.Peaks() {
		peaks[peak.Rule] = peak
	}
	return peaks, nil
}

func (s *Survey) leftOut(profiles []*profile) []string {
	lines := s.refusals.report()
	for _, p := range profiles {
		if past := p.domains.past + p.hosts.past + p.tools.past + p.models.past; past > 0 {
			lines = append(lines, fmt.Sprintf("Left out %s of the profile %s, whose lists have no room for more names.", listing.Plural(past, "event"), mention(p.name)))
		}
	}
	if s.pastProfiles > 0 {
		lines = append(lines, fmt.Sprintf("Left out %s of profiles after the first %d.", listing.Plural(s.pastProfiles, "event"), maxProfiles))
	}
	return lines
}

func compile(text []byte) (*rules.Set, error) {
	return rules.Compile([]rules.File{{Name: "(suggested)", Text: text}}, nil)
}

package run

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/go-json-experiment/json"
	"github.com/rs/zerolog"

	"github.com/weir/weir/cmd/weir/internal/datadir"
	"github.com/weir/weir/cmd/weir/internal/listing"
	"github.com/weir/weir/events"
)

const (
	// maxNoted bounds the hosts and the refusals that are kept, and maxListed those that are shown.
	maxNoted, maxListed = 1000, 20
	budgetRule          = "weir-run-budget"
)

// refusal is one thing that was refused, with the way to allow it.
type refusal struct {
	what, advice, ask string
	times             int
}

// summary is what a run has done. No verdict depends on it.
type summary struct {
	mu          sync.Mutex
	spent       float64
	calls, sent int64
	hosts       map[string]bool
	refusals    []*refusal
	// failed has the cause, if known, for each place that gave no reply.
	failed map[string]string
	// unnoted counts the refusals that there was no room for.
	unnoted int
}

func newSummary() *summary { return &summary{hosts: map[string]bool{}, failed: map[string]string{}} }

func (s *summary) note(e *events.SecurityEvent, d *events.Decision) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case d.NeedsSize, d.NeedsBody, d.InFlight && e.Model != nil && e.Model.CanWait:
	case e.Type == events.ModelUsage:
		s.calls++
		if i := slices.IndexFunc(d.Levels, func(l events.Level) bool { return l.Rule == budgetRule }); i >= 0 {
			s.spent = d.Levels[i].Current
		}
	case !d.Allowed():
		s.refused(refusal{what: subject(e), advice: advice(e, d), ask: d.Ask})
	case e.Net != nil && e.Net.Sent > 0:
		if s.sent += e.Net.Sent; len(s.hosts) < maxNoted {
			s.hosts[e.Net.Host] = true
		}
	}
}

func (s *summary) refused(r refusal) {
	i := slices.IndexFunc(s.refusals, func(other *refusal) bool { return other.what == r.what })
	switch {
	case i >= 0:
		r.times = s.refusals[i].times + 1
		s.refusals[i] = &r
	case len(s.refusals) < maxNoted:
		r.times = 1
		s.refusals = append(s.refusals, &r)
	default:
		s.unnoted++
	}
}

// approved takes back an ask that was no refusal after all.
func (s *summary) approved(id string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.refusals = slices.DeleteFunc(s.refusals, func(r *refusal) bool { return r.ask == id })
}

func hostOf(e *events.SecurityEvent) string {
	switch {
	case e.DNS != nil:
		return strings.TrimSuffix(e.DNS.QName, ".")
	case e.HTTP != nil:
		return e.HTTP.Host
	}
	return ""
}

// subject leaves out paths, which may hold a secret.
func subject(e *events.SecurityEvent) string {
	switch {
	case e.Net != nil:
		return "a transfer with " + e.Net.Host
	case e.Model != nil:
		return "a call to " + e.Model.Name
	case e.Plugin != nil:
		return "the use of " + e.Credential
	}
	return hostOf(e)
}

func advice(e *events.SecurityEvent, d *events.Decision) string {
	cause := d.Cause()
	switch {
	case cause == nil:
		return cmp.Or(d.Error, d.Reason)
	case cause.Rule == budgetRule:
		return d.Reason + "; raise --budget"
	case cause.Rule == "weir-run-allow", cause.Rule == "weir-run-ask", cause.Rule == "weir-run-ask-dns":
		return "not listed; add --allow " + hostOf(e)
	case cause.Rule == "weir-run-unread":
		return "--budget cannot count calls that are not read; take the host out of --no-intercept and --allow-tcp"
	case cause.Rule == "weir-unknown-protocol":
		return fmt.Sprintf("neither TLS, HTTP nor SSH; add --allow-tcp %s:%d", e.HTTP.Host, e.HTTP.Port)
	}
	return d.Reason + "; change the rule " + cause.Rule + " in your --rules (weir init writes out the defaults)"
}

// logger takes the adapters' warnings, which tell of what they refuse by themselves.
func (s *summary) logger() zerolog.Logger { return zerolog.New(s).Level(zerolog.WarnLevel) }

func (s *summary) Write(line []byte) (int, error) {
	var entry struct {
		Message string `json:"message"`
		Target  string `json:"target"`
		Error   string `json:"error"`
	}
	err := json.Unmarshal(line, &entry)
	s.mu.Lock()
	defer s.mu.Unlock()
	// An unknown protocol has been noted by its event.
	if what, is := strings.CutPrefix(entry.Message, "refused: "); is && !strings.Contains(what, "--allow-tcp") {
		s.refused(refusal{what: strings.TrimPrefix(entry.Target+": "+what, ": ")})
	} else if entry.Message == "an upstream gave no reply" && len(s.failed) < maxListed {
		s.failed[entry.Target] = entry.Error
	}
	return len(line), err
}

func opening(cfg Config, everyPort bool) string {
	var where string
	if cfg.Target.Bus.URL != "" {
		where = " --nats URL"
	} else if cfg.Target.Data != datadir.Default() {
		where = " --data " + cfg.Target.Data
	}
	how := "is confined"
	if cfg.Unconfined {
		how = "is NOT CONFINED: it can ignore the proxy variables, and read Weir's keys"
	} else if !everyPort {
		how += " (without nftables, programs that know no proxy get only to ports 22, 80, 443 and those of --allow-tcp)"
	}
	return listing.Safe(fmt.Sprintf("weir: %s %s; watch it and answer its asks with: weir top%s", cfg.Adapters.Guest.VM, how, where))
}

func (s *summary) write(out io.Writer, cfg Config) {
	s.mu.Lock()
	defer s.mu.Unlock()
	line := func(format string, args ...any) {
		fmt.Fprintln(out, listing.Safe("weir: "+fmt.Sprintf(format, args...)))
	}
	spent := fmt.Sprintf("$%.2f", s.spent)
	if s.spent > 0 && s.spent < 0.005 {
		spent = "under $0.01"
	}
	if cfg.Budget != nil {
		spent += " of $" + cfg.Budget.String()
	}
	line("%s spent %s in %s, and sent %s", cfg.Adapters.Guest.VM, spent, listing.Plural(s.calls, "model call"), listing.Bytes(s.sent))
	if hosts := slices.Sorted(maps.Keys(s.hosts)); len(hosts) > maxListed {
		line("reached %s and %d more", strings.Join(hosts[:maxListed], ", "), len(hosts)-maxListed)
	} else if len(hosts) > 0 {
		line("reached %s", strings.Join(hosts, ", "))
	}
	for _, place := range slices.Sorted(maps.Keys(s.failed)) {
		line("no reply from %s", strings.TrimSuffix(place+": "+s.failed[place], ": "))
	}
	for _, r := range s.refusals[:min(len(s.refusals), maxListed)] {
		what := r.what
		if r.times > 1 {
			what += fmt.Sprintf(" (%d times)", r.times)
		}
		line("refused %s", strings.TrimSuffix(what+": "+r.advice, ": "))
	}
	if more := len(s.refusals) - maxListed; more > 0 {
		line("and %d more refusals: weir ledger query --vm %s", more+s.unnoted, cfg.Adapters.Guest.VM)
	}
}

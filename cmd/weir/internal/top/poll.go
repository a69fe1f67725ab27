package top

import (
	"context"
	"time"

	tea "charm.land/bubbletea/v2"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/engine/api"
	"github.com/weir/weir/events"
)

const (
	// The most counters and asks that one poll fetches. A filter reaches the rest.
	maxCounters, maxAsks = 500, 1000
	callTimeout          = 5 * time.Second
)

// snapshot is what the engine said in one poll.
type snapshot struct {
	at          time.Time
	stats       engine.Stats
	counters    []engine.Counter
	allCounters int
	asks        []events.AskRecord
	moreAsks    bool
}

// polled ends a poll, and due starts the next. A newer round supersedes both.
type (
	polled struct {
		snapshot
		round int
		took  time.Duration
		err   error
	}
	due struct{ round int }
)

func (m *model) poll() tea.Cmd {
	m.round++
	round, scope := m.round, m.filter.scope
	return func() tea.Msg {
		p := polled{snapshot: snapshot{at: m.now()}, round: round}
		p.err = m.fetch(&p.snapshot, scope)
		p.took = m.now().Sub(p.at)
		return p
	}
}

func (m *model) fetch(s *snapshot, scope engine.CounterFilter) error {
	ctx, cancel := context.WithTimeout(m.ctx, callTimeout)
	defer cancel()
	if err := m.Client.Admin(ctx, "stats", nil, &s.stats); err != nil {
		return err
	}
	counters := api.CountersRequest{CounterFilter: scope, Limit: maxCounters}
	for more := true; more; more = counters.Next != "" {
		var page api.CountersPage
		if err := m.Client.Admin(ctx, "counters", counters, &page); err != nil {
			return err
		}
		s.counters, s.allCounters, counters.Next = append(s.counters, page.Counters...), page.Total, page.Next
	}
	asks := api.AsksRequest{Corp: scope.Corp, Profile: scope.Profile, VM: scope.VM}
	for more := true; more && len(s.asks) < maxAsks; more = s.moreAsks {
		var page api.AsksPage
		if err := m.Client.Admin(ctx, "asks", asks, &page); err != nil {
			return err
		}
		s.asks, s.moreAsks, asks.After = append(s.asks, page.Asks...), page.Next != "", page.Next
	}
	return nil
}

// schedule keeps a large engine from spending over a tenth of its time on polls.
func (m *model) schedule(p polled) tea.Cmd {
	wait := m.Interval
	if p.err == nil {
		wait = max(wait, min(9*p.took, callTimeout))
	}
	return tea.Tick(wait, func(time.Time) tea.Msg { return due{p.round} })
}

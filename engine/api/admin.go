package api

import (
	"crypto/rand"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/events"
)

// Operations returns the operator's calls on the bus, by name. Each takes and
// gives JSON.
func Operations(eng *engine.Engine) map[string]func([]byte) ([]byte, error) {
	pages := &pager{engine: eng, rest: map[string]CountersPage{}}
	return map[string]func([]byte) ([]byte, error){
		"asks":         operation(func(req AsksRequest) (AsksPage, error) { return listAsks(eng, req), nil }),
		"asks.approve": operation(func(a Answer) (events.AskRecord, error) { return answer(eng, true, a) }),
		"asks.deny":    operation(func(a Answer) (events.AskRecord, error) { return answer(eng, false, a) }),
		"stats":        operation(func(struct{}) (engine.Stats, error) { return eng.Stats(), nil }),
		"explain": func(request []byte) ([]byte, error) {
			ev, err := events.Parse(request)
			if err != nil {
				return nil, err
			}
			x, err := eng.Explain(ev)
			if err != nil {
				return nil, err
			}
			return json.Marshal(x, writing)
		},
		"counters": operation(pages.counters),
		"counters.reset": operation(func(req ChangeRequest) (reply ChangeReply, err error) {
			reply.Count, err = eng.Reset(req.CounterFilter, req.By)
			return reply, err
		}),
		"counters.grant": operation(func(req ChangeRequest) (reply ChangeReply, err error) {
			reply.Count = 1
			reply.Counter, reply.Until, err = eng.Grant(req.CounterFilter, req.Amount, req.By)
			return reply, err
		}),
	}
}

func operation[In, Out any](call func(In) (Out, error)) func([]byte) ([]byte, error) {
	return func(request []byte) ([]byte, error) {
		var in In
		if len(request) > 0 {
			if err := json.Unmarshal(request, &in, json.RejectUnknownMembers(true)); err != nil {
				return nil, fmt.Errorf("bad request: %w", err)
			}
		}
		out, err := call(in)
		if err != nil {
			return nil, err
		}
		return json.Marshal(out, writing)
	}
}

// ChangeRequest is the body of weir.v1.admin.counters.reset and .grant.
type ChangeRequest struct {
	engine.CounterFilter
	// Amount is a grant's top-up, such as "$5" or "100_000".
	Amount string `json:"amount,omitempty"`
	// By is who the ledger says did it.
	By string `json:"by,omitempty"`
}

// ChangeReply says how many counters were changed and, for a grant, which and
// until when.
type ChangeReply struct {
	Count   int            `json:"count"`
	Counter engine.Counter `json:"counter,omitzero"`
	Until   time.Time      `json:"until,omitzero"`
}

// CountersRequest is the body of weir.v1.admin.counters.
type CountersRequest struct {
	engine.CounterFilter
	// Limit is the most counters to list, fullest first. Zero lists all.
	Limit int `json:"limit,omitzero"`
	// Next asks for the rest of an earlier listing, in place of all the above.
	Next string `json:"next,omitempty"`
}

// CountersPage is a listing of counters, or as much of one as fits a message.
type CountersPage struct {
	Counters []engine.Counter `json:"counters"`
	// Total is how many counters passed the filter, listed or not.
	Total int `json:"total"`
	// Next is set when there is more to ask for.
	Next string `json:"next,omitempty"`
}

const (
	// pageBytes leaves room for escapes under the 1 MiB that NATS allows by default.
	pageBytes = 256 << 10
	// A listing that is not read on is dropped after listingLife.
	maxListings, listingLife = 8, 30 * time.Second
)

// pager keeps the rest of long listings, so that their pages agree with each other.
type pager struct {
	engine *engine.Engine
	mu     sync.Mutex
	rest   map[string]CountersPage
}

func (p *pager) take(next string) (CountersPage, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	page, found := p.rest[next]
	delete(p.rest, next)
	return page, found
}

func (p *pager) counters(req CountersRequest) (CountersPage, error) {
	page, found := p.take(req.Next)
	switch {
	case req.Next == "":
		page.Counters, page.Total = p.engine.Counters(req.CounterFilter, max(req.Limit, 0))
	case !found:
		return page, errors.New("the listing has expired; ask for it again")
	}
	n := 0
	for size := 0; n < len(page.Counters) && size < pageBytes; n++ {
		c := &page.Counters[n]
		size += 256 + len(c.Rule) + len(c.Corp) + len(c.Profile) + len(c.VM)
		for name, value := range c.Key {
			size += len(name) + len(value)
		}
	}
	if n == len(page.Counters) {
		return page, nil
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.rest) >= maxListings {
		return CountersPage{}, fmt.Errorf("%d long listings are already being read; try again shortly", maxListings)
	}
	next := rand.Text()
	p.rest[next] = CountersPage{Counters: page.Counters[n:], Total: page.Total}
	time.AfterFunc(listingLife, func() { p.take(next) })
	return CountersPage{page.Counters[:n], page.Total, next}, nil
}

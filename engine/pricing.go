package engine

import (
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"strings"

	"github.com/weir/weir/budgets/prices"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

// SetPrices puts another price table in force. What is already held or spent
// keeps its figure.
func (e *Engine) SetPrices(table *prices.Table) { e.prices.Store(table) }

// pricing is a model event with its cost worked out. The sender's event is left
// without one, so that deciding it again prices it again.
type pricing struct {
	// seen is the event as rules and the ledger see it.
	seen     events.SecurityEvent
	seenBody events.Model
	seenCost events.USD

	// priced is what tokens and cost limits measure: the real usage, or a request
	// with the output that it is held for.
	priced events.SecurityEvent
	body   events.Model
	cost   events.USD

	stated       bool // the sender gave the cost
	unknownModel bool
}

// startPricing prices the event with that much output, and lets rules see the cost.
func (r *run) startPricing(output int64) {
	m := &r.model
	m.body, m.stated = *r.ev.Model, r.ev.Model.Cost != nil
	if c := m.call; c != nil && m.status != ledger.Held {
		m.body.Provider, m.body.Name = cmp.Or(m.body.Provider, c.Row.Provider), cmp.Or(m.body.Name, c.Row.Name)
		m.body.Subscription = m.body.Subscription || c.Row.Subscription
	}
	m.priced, m.seen, m.seenBody = *r.ev, *r.ev, m.body
	m.priced.Model, m.seen.Model = &m.body, &m.seenBody
	if m.status == ledger.Held {
		r.holdToolUses(m.body.ToolUses)
	}
	r.price(output)
	m.seenCost, m.seenBody.Cost, r.ev = *m.body.Cost, &m.seenCost, &m.seen
}

// price changes the output of the priced event, and its cost to match.
func (r *run) price(output int64) {
	m := &r.model
	if m.body.OutputTokens = output; m.stated {
		return
	}
	var known bool
	table := r.prices.Load()
	if table == nil {
		table = prices.Default()
	}
	switch {
	case m.status == ledger.Held:
		m.cost, known = table.Worst(&m.body, r.ev.Time)
	case m.call == nil:
		m.cost, known = table.Cost(&m.body, r.ev.Time)
	default:
		m.cost, known = table.Answered(&m.body, m.call.Row.Name, m.call.Row.Time)
	}
	if !known && !m.unknownModel {
		r.noteUnpriced(table, &m.body)
	}
	m.body.Cost, m.unknownModel = &m.cost, !known
}

// rekey turns an [events.Digest] into the name that this engine knows the secret by.
func (e *Engine) rekey(credential string) string {
	if !strings.HasPrefix(credential, events.DigestPrefix) {
		return credential
	}
	mac := hmac.New(sha256.New, e.seed[:])
	mac.Write([]byte(credential))
	return "key:" + hex.EncodeToString(mac.Sum(nil)[:10])
}

package engine

import (
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"sort"
	"strings"

	"github.com/weir/weir/budgets"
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
		m.body.Provider, m.body.Name = cmp.Or(m.body.Provider, c.row.Provider), cmp.Or(m.body.Name, c.row.Name)
	}
	m.priced, m.seen, m.seenBody = *r.ev, *r.ev, m.body
	m.priced.Model, m.seen.Model = &m.body, &m.seenBody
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
		// A reply may name a snapshot that is newer than the table, while the
		// name that was asked for has a price.
		if m.cost, known = table.Cost(&m.body, m.call.row.Time); !known {
			asked := m.body
			asked.Name = m.call.row.Name
			m.cost, known = table.Cost(&asked, m.call.row.Time)
		}
	}
	m.body.Cost, m.unknownModel = &m.cost, !known
}

func (r *run) choices() int64 { return max(r.ev.Model.Choices, 1) }

// fitOutput gives a request the largest output cap that every enforced limit has
// room for, and sizes its claims to match. A cap that the request names is only
// lowered by a limit that opts in.
func (r *run) fitOutput() {
	if r.model.status != ledger.Held {
		return
	}
	sized := func(i int) bool {
		measure := r.checks[i].limit.Spec.Measure
		return r.claims[i].Err == nil && (measure == budgets.Tokens || measure == budgets.Cost)
	}
	asked := r.model.body.OutputTokens
	output := asked
	for i, c := range r.checks {
		if sized(i) && c.enforced() {
			if output = r.largestOutput(i, output, asked); output != r.ev.Model.MaxOutputTokens {
				r.decision.MaxOutputTokens = output
			}
		}
	}
	for i, c := range r.checks {
		own := output
		if sized(i) && !c.enforced() && !c.waived {
			// A limit that refuses nothing is judged as if it had set the cap.
			own = r.largestOutput(i, output, asked)
		}
		if sized(i) && own != asked {
			r.claims[i].Amount = r.amountAt(i, own)
		}
	}
	if r.model.body.OutputTokens != output {
		r.price(output)
	}
}

// largestOutput is the most output, up to most, that a claim has room for. With
// too little room it is the least that the limit may lower the cap to.
func (r *run) largestOutput(i int, most, asked int64) int64 {
	claim, least, choices := &r.claims[i], r.checks[i].limit.LowerOutput, r.choices()
	if r.ev.Model.MaxOutputTokens == 0 {
		least = max(least, 1)
	}
	if least == 0 || least*choices >= most || claim.Fits() || most != asked && r.amountAt(i, most) <= claim.Room() {
		return most
	}
	more := sort.Search(int(most/choices-least), func(n int) bool { return r.amountAt(i, (least+int64(n)+1)*choices) > claim.Room() })
	return (least + int64(more)) * choices
}

func (r *run) amountAt(i int, output int64) int64 {
	r.price(output)
	amount, err := r.checks[i].limit.amount(&r.model.priced)
	if err != nil {
		// The formula worked for the largest output, and that figure stands.
		return r.claims[i].Amount
	}
	return amount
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

package engine

import (
	"sort"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/ledger"
)

const (
	// shareOfRoom divides what is left of a limit for a call whose size the engine
	// chooses, so that other calls can run beside it.
	shareOfRoom = 4
	// ampleOutput is the output that a call gets in spite of its share, if that much fits.
	// Less would often cut a reply short while the budget has room for it.
	ampleOutput = 16_384
)

// size is how much a request is held for.
type size struct{ output, toolUses int64 }

func (r *run) choices() int64 { return max(r.ev.Model.Choices, 1) }

// fitRequest gives a request a size that every enforced limit has room for, and makes
// its claims match. What the request names itself is only lowered by a limit that opts in.
func (r *run) fitRequest() {
	if r.model.status != ledger.Held {
		return
	}
	sized := func(i int) bool {
		measure := r.checks[i].limit.Spec.Measure
		return r.claims[i].Err == nil && r.checks[i].role != probing && (measure == budgets.Tokens || measure == budgets.Cost)
	}
	asked := size{r.model.body.OutputTokens, r.model.body.ToolUses}
	fitted, limited := asked, false
	for i, c := range r.checks {
		if sized(i) && c.enforced() {
			// Each limit starts from what was asked, so that their order does not matter.
			fitted, limited = fitted.within(r.sizeFor(i, asked)), true
		}
	}
	if limited && fitted.output != r.ev.Model.MaxOutputTokens {
		r.decision.MaxOutputTokens = fitted.output
	}
	if fitted.toolUses != asked.toolUses {
		r.decision.MaxToolUses = fitted.toolUses
	}
	for i, c := range r.checks {
		own := fitted
		if sized(i) && !c.enforced() && !c.waived {
			// A limit that refuses nothing is judged as if it had set the size.
			own = fitted.within(r.sizeFor(i, asked))
		}
		if sized(i) && own != asked {
			r.claims[i].Amount = r.amountAt(i, own)
		}
	}
	r.priceAt(fitted)
}

func (s size) within(other size) size {
	return size{min(s.output, other.output), min(s.toolUses, other.toolUses)}
}

// sizeFor is the size that one limit gives a request. With too little room it is the
// least that the limit may lower the request to.
func (r *run) sizeFor(i int, asked size) size {
	request, claim, lowest := r.ev.Model, &r.claims[i], r.checks[i].limit.LowerOutput
	least, choices := asked, r.choices()
	switch useful := max(request.LeastOutputTokens, 1); {
	case request.MaxOutputTokens == 0:
		least.output = min(useful*choices, asked.output)
	case lowest > 0:
		least.output = min(max(lowest, useful)*choices, asked.output)
	}
	if lowest > 0 || request.OpenToolUses {
		least.toolUses = min(max(request.LeastToolUses, 1), asked.toolUses)
	}
	named := request.MaxOutputTokens > 0 && !request.OpenToolUses
	shares := lowest > 0 || request.CanWait
	if least == asked || claim.Fits() && (named || !shares) {
		return asked
	}

	room, s := claim.Room(), least
	share := room
	if base := r.amountAt(i, least); shares && base < room {
		share = base + (room-base)/shareOfRoom
	}
	if claim.Amount <= share {
		return asked
	}
	// most raises one part of s as far as bound allows, in steps.
	most := func(part *int64, top, step, bound int64) {
		from := *part
		steps := sort.Search(int(max(top-from, 0)/step), func(n int) bool {
			*part = from + int64(n+1)*step
			return r.amountAt(i, s) > bound
		})
		*part = from + int64(steps)*step
	}
	// A whole reply comes first, then the tools, and then a longer reply.
	most(&s.output, min(ampleOutput*choices, asked.output), choices, room)
	most(&s.toolUses, asked.toolUses, 1, share)
	if request.MaxOutputTokens > 0 && r.amountAt(i, size{asked.output, s.toolUses}) <= room {
		s.output = asked.output
	}
	most(&s.output, asked.output, choices, share)
	return s
}

func (r *run) amountAt(i int, s size) int64 {
	r.priceAt(s)
	amount, err := r.checks[i].limit.amount(&r.model.priced)
	if err != nil {
		// The formula worked for the largest size, and that figure stands.
		return r.claims[i].Amount
	}
	return amount
}

func (r *run) priceAt(s size) {
	if held := &r.model.body; s != (size{held.OutputTokens, held.ToolUses}) {
		r.holdToolUses(s.toolUses)
		r.price(s.output)
	}
}

// holdToolUses gives the priced request the input of that many uses of the provider's
// tools. After each use the model reads, and bills, its input and every result so far.
func (r *run) holdToolUses(uses int64) {
	asked, held := &r.model.seenBody, &r.model.body
	if asked.ToolUses == 0 {
		return
	}
	held.ToolUses = uses
	held.InputTokens = (uses+1)*asked.InputTokens + asked.ToolTokens*uses*(uses+1)/2
	held.WebSearches, held.FileSearches = min(asked.WebSearches, uses), min(asked.FileSearches, uses)
	if asked.CacheWriteTokens > 0 {
		held.CacheWriteTokens = asked.CacheWriteTokens + uses*asked.ToolTokens
	}
	if asked.CacheWrite1hTokens > 0 {
		held.CacheWrite1hTokens = asked.CacheWrite1hTokens + uses*asked.ToolTokens
	}
}

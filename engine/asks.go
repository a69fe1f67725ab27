package engine

import (
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/engine/internal/asks"
	"github.com/weir/weir/events"
	"github.com/weir/weir/rules"
)

// DefaultAskTimeout is how long an ask waits for a person, and how long an
// approval then waits to be used.
const DefaultAskTimeout = 2 * time.Minute

// waiverKey names a key of one of a rule's limits, or with no limit, of the rule.
func waiverKey(rule *rule, l *limit, key budgets.Key) []byte {
	return append(append([]byte(rule.waiverScope(l)), 0), key...)
}

// waiverScope is the rule's id. Where another of its limits could have the same key
// with another meaning, it also says what the limit's key is made of.
func (r *rule) waiverScope(l *limit) string {
	if l != nil && slices.ContainsFunc(r.limits, func(other *limit) bool {
		return len(other.Per) == len(l.Per) && slices.CompareFunc(other.Spec.Per, l.Spec.Per, budgets.ComparePer) != 0
	}) {
		return fmt.Sprintf("%s %q", r.ID, l.Spec.Per)
	}
	return r.ID
}

func (r *run) asker() asks.VM { return asks.VM{Corp: r.ev.Corp, Name: r.ev.VM} }

// fingerprint is equal for events that differ only in their ids and times. It takes in
// what rules do not see: a path and numbers as they were spelt, and a body's digest.
func (r *run) fingerprint() asks.Fingerprint {
	ev := *r.ev
	ev.ID, ev.Time, ev.Origin = "", time.Time{}, ""
	if ev.Model != nil {
		ev.Model = new(*ev.Model)
		ev.Model.Call, ev.Model.CanWait = "", false
	}
	mac := hmac.New(sha256.New, r.seed[:])
	if json.MarshalWrite(mac, &ev, json.Deterministic(true), jsontext.AllowInvalidUTF8(true)) != nil {
		// What cannot be written out cannot be shown to be the same again.
		mac.Write([]byte(events.NewID(r.ev.Time)))
	}
	return asks.Fingerprint(mac.Sum(nil))
}

func (r *run) meetsAskRule() bool {
	return slices.ContainsFunc(r.findings, func(f finding) bool { return f.rule.asks() }) ||
		slices.ContainsFunc(r.checks, func(c check) bool { return c.role <= tripping && c.limit.rule.asks() })
}

// applyWaivers sets aside the ask rules that a person has waived: for this exact
// event, once, or for its key, for a while.
func (r *run) applyWaivers() {
	if !r.asks.GrantsAny() || !r.meetsAskRule() {
		return
	}
	if r.dry {
		r.approved = r.asks.Approved(r.asker(), r.fingerprint(), r.now)
	} else if r.approval = r.asks.Claim(r.asker(), r.fingerprint(), r.now); r.approval != nil {
		r.approved = r.approval.Rules
	}
	waived := func(rule *rule, l *limit, key budgets.Key) bool {
		return rule.asks() && (slices.Contains(r.approved, rule.ID) || r.asks.Waived(waiverKey(rule, l, key), r.now))
	}
	for i := range r.findings {
		r.findings[i].waived = waived(r.findings[i].rule, r.findings[i].limit, r.findings[i].key)
	}
	for i := range r.checks {
		c := &r.checks[i]
		c.waived = c.role <= tripping && waived(c.limit.rule, c.limit, r.claims[i].Key)
		// This attempt was counted when it asked.
		if r.approved != nil && c.role == charging && c.limit.Attempts && c.limit.Spec.Measure != budgets.Distinct {
			c.uncharged, r.claims[i].Amount = true, 0
		}
	}
}

// spendApproval uses up the event's approval, whatever the verdict, on disk before the reply.
func (r *run) spendApproval() {
	if r.approval != nil {
		r.asks.Spend(r.approval, r.ev.Time)
		r.approval, r.durable, r.unrecorded = nil, r.journal != nil, refuseUnrecorded
	}
}

// keepApproval leaves the approval of an event that is put off for its next try.
func (r *run) keepApproval() {
	if r.approval != nil {
		r.asks.GiveBack(r.approval)
		r.approval = nil
	}
}

func (r *run) bodyUnread() bool { return r.ev.HTTP != nil && r.ev.HTTP.Body == events.BodyUnread }

// sendBackForBody answers a request that would ask, if its sender has yet to digest the
// body. It finds that out in a dry run, so nothing is counted or recorded.
func (r *run) sendBackForBody() bool {
	if !r.bodyUnread() {
		return false
	}
	r.applicable = r.policy.set.Candidates(r.ev, r.applicable)
	if !slices.ContainsFunc(r.applicable, func(compiled *rules.Rule) bool { return r.policy.rules[compiled.Index].asks() }) {
		return false
	}
	trial := r.startRun(r.ev)
	defer trial.release()
	trial.dry = true
	if trial.gather(); !trial.meetsAskRule() {
		return false
	}
	txn := trial.lockCounters()
	trial.checkAll()
	txn.End()
	if trial.decision.Verdict == events.Ask {
		r.needBody()
	}
	return r.decision.NeedsBody
}

func (r *run) needBody() {
	r.decision = events.Decision{
		Event: r.ev.ID, Verdict: events.Block, NeedsBody: true, Reason: "a rule asks about this request, so its body must be read first",
	}
}

// openAsk gives an ask verdict its id, or turns it into a block if there is no room.
func (r *run) openAsk() {
	if r.bodyUnread() {
		// Another event has taken the last of a limit since sendBackForBody looked.
		r.needBody()
		return
	}
	id, commit, err := r.asks.Open(r.asker(), r.fingerprint(), r.now, r.describeAsk)
	if err != nil {
		r.decision.Verdict, r.decision.Matches[0].Action = events.Block, events.ActionBlock
		r.decision.Reason += ", and " + err.Error()
	}
	r.decision.Ask, r.commit = id, commit
}

func (r *run) describeAsk() (record events.AskRecord, waiverKeys [][]byte) {
	record = events.AskRecord{Time: r.ev.Time, Profile: r.ev.Profile, Rule: r.findings[0].rule.ID, Reason: r.decision.Reason, Event: r.ev.Redacted()}
	if h := r.ev.HTTP; h != nil && (h.Body == events.BodyStreamed || h.Body == "" && (h.Bytes > 0 || h.Unsized)) {
		record.Reason += " (the body was not read, so an approval admits any)"
	}
	// A rule that the last approval waived is part of this ask too, or two rules
	// could take turns asking.
	ids := slices.Clone(r.approved)
	for i := range r.findings {
		if f := &r.findings[i]; f.strictness() > 0 {
			if ids = append(ids, f.rule.ID); f.key != nil {
				waiverKeys = append(waiverKeys, waiverKey(f.rule, f.limit, f.key))
			}
		}
	}
	slices.Sort(ids)
	record.Rules = slices.Compact(ids)
	return record, waiverKeys
}

// endAsks ends the asks of the event's VM, and the waivers whose keys have it as their vm.
func (r *run) endAsks() {
	corp := budgets.Key(nil).Start(r.ev.Corp)
	name := slices.Clone(corp).Add(&r.seed, r.ev.VM, r.ev.VM).Values()[0]
	r.asks.EndVM(r.asker(), r.now, func(waiver string) bool {
		scope, key, _ := strings.Cut(waiver, "\x00")
		if !strings.HasPrefix(key, string(corp)) {
			return false
		}
		values := budgets.Key(key).Values()
		if !slices.Contains(values, name) {
			return false
		}
		// With the rule or limit gone there is no telling, and it must not come back waived for a new VM.
		known := false
		for _, rule := range r.policy.rules {
			for per := range rule.keysOf(scope) {
				if known = true; len(per) == len(values) && hasVM(per, values, name) {
					return true
				}
			}
		}
		return !known
	})
}

// keysOf yields what each of the rule's keys in a waiver's scope is made of.
func (r *rule) keysOf(scope string) iter.Seq[[]*rules.Expr] {
	return func(yield func([]*rules.Expr) bool) {
		more := strings.HasPrefix(scope, r.ID) && (scope != r.ID || yield(r.Per))
		for _, l := range r.limits {
			more = more && (r.waiverScope(l) != scope || yield(l.Per))
		}
	}
}

func hasVM(per []*rules.Expr, values []string, vm string) bool {
	i := slices.IndexFunc(per, func(part *rules.Expr) bool { return part.String() == "vm" })
	return i >= 0 && values[i] == vm
}

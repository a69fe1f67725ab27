package events

import (
	"github.com/go-json-experiment/json"
)

// ParseDecisions reads a reply of the engine, which is one decision or an array
// of them, and appends to dst. Fields that it does not know are skipped, so an
// older client can read a newer engine.
func ParseDecisions(dst []Decision, reply []byte) (decisions []Decision, isArray bool, err error) {
	s, decisions := scanner{text: string(reply)}, dst
	read := func() {
		decisions = append(decisions, Decision{})
		s.decision(&decisions[len(decisions)-1])
	}
	if isArray = s.peek() == '['; isArray {
		s.array(read)
	} else {
		read()
	}
	if s.finished() {
		return decisions, isArray, nil
	}
	parsed := make([]Decision, 1)
	if isArray {
		err = json.Unmarshal(reply, &parsed)
	} else {
		err = json.Unmarshal(reply, &parsed[0])
	}
	return append(dst, parsed...), isArray, err
}

// decision mirrors [writer.decision], since the engine is all that writes one.
func (s *scanner) decision(d *Decision) {
	s.expect('{')
	d.Event = s.textOf("event")
	d.Verdict = Verdict(s.textOf("verdict"))
	d.Reason = s.textOf("reason")
	d.RetryAfterMS = s.wholeOf("retry_after_ms")
	d.InFlight = s.flagOf("in_flight")
	d.NeedsSize = s.flagOf("needs_size")
	d.NeedsBody = s.flagOf("needs_body")
	d.Ask = s.textOf("ask")
	d.MaxOutputTokens = s.wholeOf("max_output_tokens")
	d.MaxToolUses = s.wholeOf("max_tool_uses")
	d.UnknownModel = s.flagOf("unknown_model")
	if s.has("quota") {
		s.quota(&d.Quota)
	}
	if s.has("matches") {
		d.Matches = []Match{}
		s.array(func() { d.Matches = append(d.Matches, s.match()) })
	}
	d.Error = s.textOf("error")
	s.expect('}')
}

func (s *scanner) quota(q *Quota) {
	s.expect('{')
	q.Rule = s.textOf("rule")
	q.Limit = s.numberOf("limit")
	q.Remaining = s.numberOf("remaining")
	if s.has("reset") {
		q.Reset = s.time()
	}
	s.expect('}')
}

func (s *scanner) match() (m Match) {
	s.expect('{')
	m.Rule = s.textOf("rule")
	m.Action = Action(s.textOf("action"))
	m.Severity = Severity(s.textOf("severity"))
	if s.has("key") {
		m.Key = s.stringMap()
	}
	start := s.at
	if f := s.figures(); s.at > start {
		m.Figures = new(f)
	}
	m.First = s.flagOf("first")
	m.Locked = s.flagOf("locked")
	m.Shadow = s.flagOf("shadow")
	m.Waived = s.flagOf("waived")
	m.Error = s.textOf("error")
	s.expect('}')
	return m
}

func (s *scanner) figures() (f Figures) {
	f.Limit = s.textOf("limit")
	f.Measure = s.textOf("measure")
	f.Current = s.numberOf("current")
	f.Held = s.numberOf("held")
	f.Amount = s.numberOf("amount")
	f.Max = s.numberOf("max")
	f.Window = s.textOf("window")
	f.Overflow = s.flagOf("overflow")
	f.WarnAt = s.numberOf("warn_at")
	return f
}

// textOf and its kin read a member if it comes next, and otherwise return zero.
func (s *scanner) textOf(name string) string {
	if !s.has(name) {
		return ""
	}
	return s.string()
}

func (s *scanner) wholeOf(name string) int64 {
	if !s.has(name) {
		return 0
	}
	return s.whole()
}

func (s *scanner) numberOf(name string) float64 {
	if !s.has(name) {
		return 0
	}
	return s.number()
}

func (s *scanner) flagOf(name string) bool { return s.has(name) && s.flag() }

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

func (s *scanner) decision(d *Decision) {
	s.object(func(name string) {
		switch name {
		case "event":
			d.Event = s.string()
		case "verdict":
			d.Verdict = Verdict(s.string())
		case "reason":
			d.Reason = s.string()
		case "retry_after_ms":
			d.RetryAfterMS = s.whole()
		case "max_output_tokens":
			d.MaxOutputTokens = s.whole()
		case "quota":
			s.quota(&d.Quota)
		case "matches":
			d.Matches = []Match{}
			s.array(func() { d.Matches = append(d.Matches, s.match()) })
		default:
			s.failed = true
		}
	})
}

func (s *scanner) quota(q *Quota) {
	s.object(func(name string) {
		switch name {
		case "rule":
			q.Rule = s.string()
		case "limit":
			q.Limit = s.number()
		case "remaining":
			q.Remaining = s.number()
		case "reset":
			q.Reset = s.time()
		default:
			s.failed = true
		}
	})
}

func (s *scanner) match() (m Match) {
	s.object(func(name string) {
		switch name {
		case "rule":
			m.Rule = s.string()
		case "action":
			m.Action = Action(s.string())
		case "severity":
			m.Severity = Severity(s.string())
		case "key":
			m.Key = s.stringMap()
		case "first":
			m.First = s.flag()
		case "locked":
			m.Locked = s.flag()
		default:
			s.figure(name, ensure(&m.Figures))
		}
	})
	return m
}

func (s *scanner) figure(name string, f *Figures) {
	switch name {
	case "limit":
		f.Limit = s.string()
	case "measure":
		f.Measure = s.string()
	case "current":
		f.Current = s.number()
	case "amount":
		f.Amount = s.number()
	case "max":
		f.Max = s.number()
	case "window":
		f.Window = s.string()
	default:
		s.failed = true
	}
}

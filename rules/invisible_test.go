package rules_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/weir/weir/rules"
)

const pastedRules = `version: 1
lists:
  ours: [example.com, example.org]
  bad:
    - evil.test #worst
    - worse.test
rules:
  - id: lookups
    event: dns.query
    match: under(dns.qname, lists.bad) || dns.qtype == "TXT"
    per: [vm, dns.domain]
    limit:
      count: 100
      window: 1h
    profiles: [ci, dev]
    action: block
  - id: outside
    event: http.request
    match: >
      !under(http.host, lists.ours) &&
      http.method == 'POST'
    action: "ask"
`

// problemsOf returns the errors of a file, or else its warnings.
func problemsOf(text string) rules.Problems {
	set, err := rules.Compile([]rules.File{{Name: "r.yaml", Text: []byte(text)}}, nil)
	if problems, ok := errors.AsType[rules.Problems](err); ok {
		return problems
	}
	return set.Warnings()
}

func TestAnInvisibleCharacterIsNamedWhereverItStands(t *testing.T) {
	for put, name := range map[string]string{
		"\u00a0": "a no-break space (U+00A0)", "\u3000": "an ideographic space (U+3000)",
		"\u200b ": "a zero width space (U+200B)", " \ufeff": "a zero width no-break space (U+FEFF)",
	} {
		for i, c := range pastedRules {
			if c != ' ' {
				continue
			}
			text := pastedRules[:i] + put + pastedRules[i+1:]
			before := text[:i+strings.IndexFunc(put, func(r rune) bool { return r != ' ' })]
			line, column := strings.Count(before, "\n")+1, len(before)-strings.LastIndex(before, "\n")
			problems := problemsOf(text)
			named := false
			for _, p := range problems {
				named = named || p.Line == line && (p.Column == column && strings.HasPrefix(p.Message, name) ||
					strings.HasSuffix(p.Message, fmt.Sprintf("column %d has %s", column, name)))
			}
			if !named {
				t.Errorf("%+q at %d:%d is not named:\n%v", put, line, column, problems)
			}
		}
	}
}

func TestAnInvisibleCharacterInProseIsLeftAlone(t *testing.T) {
	for _, prose := range []string{"10\u00a0MB", "'Note:\u00a0this'", "x # a:\u00a0b", "|\n      \u00a0-\u00a0b"} {
		text := pastedRules + "    description: " + prose + "\n"
		if problems := problemsOf(text); len(problems) > 0 {
			t.Errorf("%+q: %v", prose, problems)
		}
		if problems := problemsOf(text + "    lokc: 1m\n"); len(problems) != 1 || !strings.HasSuffix(problems[0].Message, "(did you mean lock?)") {
			t.Errorf("%+q hides another mistake: %v", prose, problems)
		}
	}
}

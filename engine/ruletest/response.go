package ruletest

import (
	"fmt"
	"net/textproto"
	"strconv"
	"strings"

	"github.com/weir/weir/rules/yamldoc"
)

// expectResponse reads none, or parts of the last decision's response.
func expectResponse(n *yamldoc.Node) expectation {
	want := map[string]string{}
	if n.Kind() == yamldoc.Mapping {
		f, complete := n.Fields("response", "status", "body", "headers", "rcode")
		if f["rcode"] != nil {
			want["rcode"] = readText(f["rcode"])
		}
		if f["status"] != nil {
			status, _ := f["status"].Whole(400, 599)
			want["status"] = strconv.FormatInt(status, 10)
		}
		if f["body"] != nil {
			want["body"] = readText(f["body"])
		}
		for name, value := range f["headers"].Entries() {
			want[textproto.CanonicalMIMEHeaderKey(readText(name))] = readText(value)
		}
		if complete && len(want) == 0 {
			n.Errorf("response is empty; write response: none to say that there is none")
		}
	} else if !strings.EqualFold(readText(n), "none") {
		n.Errorf("response is none, or a mapping of status, body, headers and rcode")
	}
	wanted := "no response"
	if len(want) > 0 {
		wanted = "the response " + key(want)
	}
	return expectation{n, wanted, func(o *outcome) (string, bool) {
		r := o.last.Response
		if r == nil {
			return "no response", len(want) == 0
		}
		got := map[string]string{"status": strconv.Itoa(r.Status), "body": r.Body}
		if r.RCode != "" {
			got["rcode"] = string(r.RCode)
		}
		for name, value := range r.Headers {
			got[name] = value
		}
		return "the response " + key(got), len(want) > 0 && includes(got, want)
	}}
}

// expectLevels reads the levels that the last decision should report.
func (l *loader) expectLevels(n *yamldoc.Node) expectation {
	want := map[string]string{}
	for name, value := range n.Entries() {
		rule, _, _ := strings.Cut(readText(name), "/")
		l.ruleID(name.WithText(rule))
		want[readText(name)] = readFigure(value)
	}
	if len(want) == 0 {
		n.Errorf("levels names no counter; write {RULE: N} or {RULE/LIMIT: N}")
	}
	return expectation{n, "the levels " + key(want), func(o *outcome) (string, bool) {
		got := map[string]string{}
		for _, level := range o.last.Levels {
			got[strings.TrimSuffix(fmt.Sprintf("%s/%s", level.Rule, level.Limit), "/")] = figure(level.Current)
		}
		return "the levels " + key(got), includes(got, want)
	}}
}

func includes(got, want map[string]string) bool {
	for name, value := range want {
		if actual, found := got[name]; !found || actual != value {
			return false
		}
	}
	return true
}

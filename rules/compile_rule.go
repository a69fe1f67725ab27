package rules

import (
	"cmp"
	"math"
	"slices"
	"strings"
	"unicode"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/events"
	"github.com/weir/weir/rules/yamldoc"
)

// fields is a mapping's values by key. An absent key reads as a nil Node.
type fields = map[string]*yamldoc.Node

var ruleKeys = []string{
	"id", "description", "event", "match", "per", "limit", "action", "severity", "lock", "corps", "profiles",
	"shadow", "cooldown", "max_keys", "max_total_keys", "on_full", "tags", "warn_at", "response",
	"after", "within", "ordered", "until", "by",
}

// rule reads all that it can of a rule, so that one mistake hides no other.
func (c *compiler) rule(n *yamldoc.Node) *Rule {
	c.written = c.written[:0]
	f, complete := n.Fields("a rule", ruleKeys...)
	for _, required := range [][2]string{
		{"id", "a name of its own"}, {"event", "a type such as dns.query"}, {"action", "detect, ask or block"},
	} {
		if complete && f[required[0]] == nil {
			n.Errorf("the rule needs %s: %s", required[0], required[1])
		}
	}
	r := &Rule{ID: c.id(f["id"]), Events: eventTypes(f["event"]), Per: c.perVM, Cooldown: DefaultCooldown, Place: place(n)}
	description, _ := f["description"].Text()
	r.Description = strings.TrimSpace(description)
	for _, profile := range f["profiles"].Items() {
		c.warnInvisible(profile)
	}
	r.Corps, r.Profiles = scope(f["corps"], events.CheckSubjectToken), scope(f["profiles"], nil)
	for _, item := range f["tags"].Items() {
		r.Tags = append(r.Tags, name(item))
	}
	r.Match = c.expr(f["match"], condition, r.Events)
	if f["per"] != nil {
		r.Per = c.key(f["per"], r.Events)
	}
	r.readEffect(f)
	r.readTableBounds(f)
	r.Limits = c.limits(r, f)
	r.After = c.after(r, f, complete)
	if complete {
		c.lint(r, f)
	}
	return r
}

func (r *Rule) readEffect(f fields) {
	r.response = readResponse(f["response"])
	r.Action, _ = yamldoc.Enum(f["action"], "action", events.ActionDetect, events.ActionAsk, events.ActionBlock)
	severity, _ := yamldoc.Enum(f["severity"], "severity", events.Severities()...)
	r.Severity = cmp.Or(severity, events.Medium)
	r.Shadow = f["shadow"].Bool()
	r.Lock, _ = f["lock"].Duration(budgets.MinWindow, budgets.MaxWindow)
	if cooldown, ok := f["cooldown"].Duration(0, budgets.MaxWindow); ok {
		r.Cooldown = cooldown
	}
}

func (r *Rule) readTableBounds(f fields) {
	share, _ := f["max_keys"].Whole(1, math.MaxInt32)
	total, _ := f["max_total_keys"].Whole(1, math.MaxInt32)
	onFull, _ := yamldoc.Enum(f["on_full"], "on_full", "overflow", "evict_oldest")
	r.MaxKeys, r.MaxTotalKeys, r.EvictOldest = int(share), int(total), onFull == "evict_oldest"
}

func (c *compiler) id(n *yamldoc.Node) string {
	id := name(n)
	if first := c.ids[id]; first != nil {
		n.Errorf("the id %s is already used at %s", id, place(first))
	} else if id != "" {
		c.ids[id] = n
	}
	return id
}

// name reads an identifier, which goes into logs, tables and metrics.
func name(n *yamldoc.Node) string {
	const most = 256
	text, ok := n.Text()
	text = strings.TrimSpace(text)
	if ok && (text == "" || len(text) > most || strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsPrint(r) })) {
		n.Errorf("a name must be one line of 1 to %d bytes", most)
		return ""
	}
	return text
}

// eventTypes returns nil when any type is wrong, so that no later check blames a
// field for it.
func eventTypes(n *yamldoc.Node) []events.Type {
	items := n.Items()
	if n != nil && len(items) == 0 {
		n.Errorf("event is empty; name at least one type")
	}
	var types []events.Type
	for _, item := range items {
		if t, _ := yamldoc.Enum(item, "event type", events.Types()...); !slices.Contains(types, t) {
			types = append(types, t)
		}
	}
	if slices.Contains(types, "") {
		return nil
	}
	return types
}

func scope(n *yamldoc.Node, check func(string) error) []string {
	items := n.Items()
	if n != nil && len(items) == 0 {
		n.Errorf("an empty list could mean all or none; leave the key out for all")
	}
	var names []string
	for _, item := range items {
		text := name(item)
		if strings.ContainsAny(text, "*,") {
			item.Errorf("%q is not one name; write a list as [a, b], or leave the key out for all", text)
		} else if check != nil && text != "" {
			if err := check(text); err != nil {
				item.Errorf("%v", err)
			}
		}
		names = append(names, text)
	}
	return names
}

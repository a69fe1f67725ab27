package activity

import "strings"

type useKey struct{ of, name string }

// uses lists the first names that come, and sums the rest, so that its totals stay true.
type uses struct {
	byName map[useKey]*Use
	// latest spares a run of events for one name the hashing.
	latest, others *Use
}

func (l *uses) find(of, name string, most int) *Use {
	if u := l.latest; u != nil && u.Name == name && u.Of == of {
		return u
	}
	u := l.byName[useKey{head(of, maxName), head(name, maxName)}]
	if u == nil && len(l.byName) >= most {
		if l.others == nil {
			l.others = &Use{Others: true}
		}
		return l.others
	}
	if u == nil {
		if l.byName == nil {
			l.byName = map[useKey]*Use{}
		}
		u = &Use{Of: strings.Clone(head(of, maxName)), Name: strings.Clone(head(name, maxName))}
		l.byName[useKey{u.Of, u.Name}] = u
	}
	l.latest = u
	return u
}

func (l *uses) list() []Use {
	list := make([]Use, 0, len(l.byName)+1)
	for _, u := range l.byName {
		shown := *u
		shown.Of, shown.Name = shorten(u.Of, maxName), shorten(u.Name, maxName)
		list = append(list, shown)
	}
	if l.others != nil {
		list = append(list, *l.others)
	}
	return list
}

// head keeps one byte more than is shown, from which shorten knows of the cut.
func head(text string, most int) string { return text[:min(len(text), most+1)] }

func shorten(text string, most int) string {
	if len(text) <= most {
		return text
	}
	return strings.ToValidUTF8(text[:most], "") + "…"
}

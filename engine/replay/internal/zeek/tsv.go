package zeek

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/weir/weir/events"
)

// TSV reads the lines of one or more logs in Zeek's own format. The zero value is
// ready, and has Zeek's defaults until a header changes them.
type TSV struct {
	separator, unset, empty string
	// columns holds, for each column of a row, where in into its value goes, or nil.
	columns []*string
	into    row
	// foreign says that the rows are those of some other log.
	foreign bool
}

var directives = []string{"#separator", "#set_separator", "#empty_field", "#unset_field", "#path", "#open", "#fields", "#types", "#close"}

// Takes reports whether the line is a header, or a row under one.
func (t *TSV) Takes(line []byte) bool {
	if line[0] == '#' {
		return directiveOf(line) != ""
	}
	return t.columns != nil && line[0] != '{'
}

func directiveOf(line []byte) string {
	for _, name := range directives {
		if bytes.HasPrefix(line, []byte(name)) {
			return name
		}
	}
	return ""
}

// Parse reads a line that [TSV.Takes]. A header gives no event and no error.
func (t *TSV) Parse(line []byte) (*events.SecurityEvent, error) {
	text := string(line)
	if line[0] == '#' {
		name := directiveOf(line)
		return nil, t.header(name, text[len(name):])
	}
	if t.foreign {
		return nil, ErrNoQuery
	}
	t.into = row{}
	unset, empty, n := cmp.Or(t.unset, "-"), cmp.Or(t.empty, "(empty)"), 0
	for value := range strings.SplitSeq(text, t.between()) {
		if n < len(t.columns) && t.columns[n] != nil {
			// Zeek escapes no space inside a name, but leaves none around other values.
			if t.columns[n] != &t.into.query {
				value = strings.TrimSpace(value)
			}
			if value != unset && value != empty {
				*t.columns[n] = unescape(value, true)
			}
		}
		n++
	}
	if n != len(t.columns) {
		return nil, fmt.Errorf("the row has %d columns, and #fields names %d", n, len(t.columns))
	}
	return t.into.event()
}

func (t *TSV) between() string { return cmp.Or(t.separator, "\t") }

func (t *TSV) header(name, rest string) error {
	value := strings.TrimSpace(strings.TrimPrefix(rest, t.between()))
	switch name {
	case "#separator":
		*t = TSV{separator: unescape(strings.TrimSpace(rest), true)}
	case "#unset_field":
		t.unset = value
	case "#empty_field":
		t.empty = value
	case "#fields":
		return t.setColumns(strings.Split(value, t.between()))
	}
	return nil
}

func (t *TSV) setColumns(names []string) error {
	r := &t.into
	places := map[string]*string{
		"ts": &r.ts, "uid": &r.uid, "trans_id": &r.transID, "id.orig_h": &r.client, "id_orig_h": &r.client,
		"query": &r.query, "qtype": &r.qtype, "qtype_name": &r.qtypeName,
	}
	t.columns, t.foreign = make([]*string, len(names)), true
	for i, name := range names {
		t.columns[i] = places[strings.TrimSpace(name)]
	}
	if len(names) == 1 {
		return fmt.Errorf("the names in #fields are not separated by %q, as #separator says they are", t.between())
	}
	for _, name := range []string{"query", "ts", "id.orig_h"} {
		if !slices.Contains(t.columns, places[name]) {
			return errors.New("#fields has no " + name + " column, so this is not a Zeek dns.log; its rows are skipped")
		}
	}
	t.foreign = false
	return nil
}

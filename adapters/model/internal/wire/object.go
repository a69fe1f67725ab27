package wire

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

const (
	// maxMembers bounds the memory that one object's names take.
	maxMembers = 1 << 16
	// maxCount bounds any count that is read, so that sums and prices cannot overflow.
	maxCount = 1 << 32
)

// lenient accepts half a surrogate pair, which clients make by cutting a string.
// Duplicate names are found once, by [input.walk].
var lenient = json.JoinOptions(jsontext.AllowInvalidUTF8(true), jsontext.AllowDuplicateNames(true))

// member is a name and its value, with their places in the document.
type member struct {
	name string
	// after is where the previous value, or the opening brace, ends.
	after, start, end int
}

// object is a JSON object inside a document, indexed so that it can be edited in place.
type object struct {
	document []byte
	// inside is the place after the opening brace.
	inside  int
	members []member
}

// readObject indexes the object that starts at a place in document.
func readObject(document []byte, at int) (*object, error) {
	o, end := outline(document, at)
	if o == nil || !jsontext.Value(document[at:end]).IsValid(lenient) {
		return nil, errNotJSON
	}
	return o, nil
}

func (o *object) index(names ...string) int {
	return slices.IndexFunc(o.members, func(m member) bool { return slices.Contains(names, m.name) })
}

// value is that of the member with one of the names. It is nil if absent or null.
func (o *object) value(names ...string) []byte {
	if i := o.index(names...); i >= 0 && o.document[o.members[i].start] != 'n' {
		return o.document[o.members[i].start:o.members[i].end]
	}
	return nil
}

// splice replaces a span of a document.
type splice struct {
	start, end int
	text       string
}

// set gives a member a value. An absent member is added under the first name.
func (o *object) set(value string, names ...string) splice {
	if i := o.index(names...); i >= 0 {
		return splice{o.members[i].start, o.members[i].end, value}
	}
	text := `"` + names[0] + `":` + value
	if len(o.members) > 0 {
		text += ","
	}
	return splice{o.inside, o.inside, text}
}

func (o *object) setCount(n int64, names ...string) splice {
	return o.set(strconv.FormatInt(n, 10), names...)
}

// remove takes out the member at an index, with one comma.
func (o *object) remove(i int) splice {
	m := o.members[i]
	if i == 0 && len(o.members) > 1 {
		m.end += bytes.IndexByte(o.document[m.end:], ',') + 1
	}
	return splice{m.after, m.end, ""}
}

// apply returns the document with splices, which must not overlap, made.
func apply(document []byte, splices ...splice) []byte {
	if len(splices) == 0 {
		return document
	}
	slices.SortStableFunc(splices, func(a, b splice) int { return cmp.Compare(a.start, b.start) })
	edited, done := make([]byte, 0, len(document)+128), 0
	for _, s := range splices {
		edited, done = append(append(edited, document[done:s.start]...), s.text...), s.end
	}
	return append(edited, document[done:]...)
}

// fields reads the members of a guest's object, and keeps the first problem.
// Reading a member also checks that no other could be mistaken for it.
type fields struct {
	*object
	problem *error
}

func (f fields) fail(name, what string) {
	*f.problem = cmp.Or(*f.problem, fmt.Errorf("%s %s", name, what))
}

// get is like value. Some servers ignore case in names, and Google's take both
// camel and snake case, so a name must be spelt as listed and appear once.
func (f fields) get(names ...string) []byte {
	plain, found := strings.ReplaceAll(names[0], "_", ""), false
	for _, m := range f.members {
		if len(m.name) < len(plain) || !strings.EqualFold(separators.Replace(m.name), plain) {
			continue
		}
		if found || !slices.Contains(names, m.name) {
			f.fail(names[0], "is given twice, or in another spelling")
		}
		found = true
	}
	return f.value(names...)
}

var separators = strings.NewReplacer("_", "", "-", "")

func (f fields) text(names ...string) (text string) {
	if value := f.get(names...); value != nil && json.Unmarshal(value, &text) != nil {
		f.fail(names[0], "must be a string")
	}
	return text
}

func (f fields) flag(names ...string) bool {
	value := string(f.get(names...))
	if value != "" && value != "true" && value != "false" {
		f.fail(names[0], "must be true or false")
	}
	return value == "true"
}

// count also takes a number in quotes or with an exponent, as Google does.
func (f fields) count(names ...string) (n int64, present bool) {
	value := f.get(names...)
	if value == nil {
		return 0, false
	}
	text := strings.Trim(string(value), `"`)
	number, err := strconv.ParseFloat(text, 64)
	if err != nil || number < 0 || number != math.Trunc(number) || !jsontext.Value(text).IsValid() {
		f.fail(names[0], "must be a whole number that is not negative")
		return 0, false
	}
	return int64(min(number, maxCount)), true
}

// child returns the fields of a member, which are none if it is absent or null.
func (f fields) child(names ...string) (child fields, present bool) {
	if f.get(names...) != nil {
		o, err := readObject(f.document, f.members[f.index(names...)].start)
		if err == nil {
			return fields{o, f.problem}, true
		}
		f.fail(names[0], "must be an object")
	}
	return fields{new(object), f.problem}, false
}

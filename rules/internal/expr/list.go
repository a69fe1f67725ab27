package expr

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"

	"github.com/weir/weir/events/lazy"
)

// List is a named list as a CEL value. Whether it holds a value, a domain or an
// address is answered without a scan.
type List struct {
	traits.Lister
	name    string
	element *types.Type
	items   []string
	texts   map[string]bool
	numbers map[float64]bool
	digest  string
	// indexes holds one for each of lookups, built when it is first needed.
	indexes map[string]func() (index, error)
}

// A leading zero, or more digits than a double holds, marks an identifier.
var plainNumber = lazy.Regexp(`^-?(0|[1-9](_?\d){0,14})(\.\d+)?$`)

// NewList makes a list of numbers when no item is quoted and all read as
// numbers, and otherwise a list of strings.
func NewList(name string, items []string, quoted bool) *List {
	l := &List{name: name, items: items, indexes: map[string]func() (index, error){}}
	for function, build := range lookups {
		l.indexes[function] = sync.OnceValues(func() (index, error) { return build(items) })
	}
	var values []ref.Val
	if quoted || slices.ContainsFunc(items, func(item string) bool { return !plainNumber.MatchString(item) }) {
		values = l.fillTexts()
	} else {
		values = l.fillNumbers()
	}
	if len(items) == 0 {
		l.element = types.DynType
	}
	l.Lister = types.NewRefValList(types.DefaultTypeAdapter, values)
	l.digest = fmt.Sprintf("%x", sha256.Sum256(fmt.Appendf(nil, "%s %q", l.element, items)))
	return l
}

func (l *List) fillTexts() []ref.Val {
	l.element, l.texts = types.StringType, make(map[string]bool, len(l.items))
	values := make([]ref.Val, len(l.items))
	for i, item := range l.items {
		l.texts[item], values[i] = true, types.String(item)
	}
	return values
}

func (l *List) fillNumbers() []ref.Val {
	l.element, l.numbers = types.IntType, make(map[float64]bool, len(l.items))
	if slices.ContainsFunc(l.items, func(item string) bool { return strings.Contains(item, ".") }) {
		l.element = types.DoubleType
	}
	values := make([]ref.Val, len(l.items))
	for i, item := range l.items {
		number, _ := strconv.ParseFloat(strings.ReplaceAll(item, "_", ""), 64)
		l.numbers[number], values[i] = true, types.Double(number)
		if l.element == types.IntType {
			values[i] = types.Int(number)
		}
	}
	return values
}

// Contains implements CEL's in.
func (l *List) Contains(value ref.Val) ref.Val {
	switch value := value.(type) {
	case types.String:
		return types.Bool(l.texts[string(value)])
	case types.Int:
		return types.Bool(l.numbers[float64(value)])
	case types.Uint:
		return types.Bool(l.numbers[float64(value)])
	case types.Double:
		return types.Bool(l.numbers[float64(value)])
	default:
		return types.False
	}
}

// itemError is a constant that a function cannot use, and its place in its list.
type itemError struct {
	index   int
	message string
}

func (e *itemError) Error() string { return e.message }

// textsOf reads a value that is one string or a list of them.
func textsOf(value ref.Val) ([]string, bool) {
	switch value := value.(type) {
	case types.String:
		return []string{string(value)}, true
	case traits.Lister:
		var items []string
		for it := value.Iterator(); it.HasNext() == types.True; {
			item, ok := it.Next().(types.String)
			if !ok {
				return nil, false
			}
			items = append(items, string(item))
		}
		return items, true
	default:
		return nil, false
	}
}

package expr

import (
	"math"
	"net/netip"
	"strings"

	"github.com/google/cel-go/cel"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
)

// index is a set of domains or networks.
type index interface {
	has(text string) (bool, error)
}

// lookups are the functions that look for a string in an index, each with the
// way to build that index from its second argument.
var lookups = map[string]func(items []string) (index, error){
	"under":   newDomainSet,
	"in_cidr": newNetworkSet,
}

// functions declares Weir's helpers. CEL checks the types of the arguments
// before it calls one.
func functions() []cel.EnvOption {
	str, num := cel.StringType, cel.IntType
	options := []cel.EnvOption{
		cel.Function("entropy", cel.Overload("entropy_string", []*cel.Type{str}, cel.DoubleType,
			cel.UnaryBinding(func(s ref.Val) ref.Val { return types.Double(entropy(stringOf(s))) }))),
		cel.Function("fold", cel.Overload("fold_string", []*cel.Type{str}, str,
			cel.UnaryBinding(func(s ref.Val) ref.Val { return types.String(fold(stringOf(s))) }))),
		cel.Function("prefix",
			cel.Overload("prefix_string_int", []*cel.Type{str, num}, str, cel.FunctionBinding(callPrefix)),
			cel.Overload("prefix_string_int_int", []*cel.Type{str, num, num}, str, cel.FunctionBinding(callPrefix))),
		addressTest("is_ipv4", netip.Addr.Is4),
		addressTest("is_ipv6", netip.Addr.Is6),
	}
	for name := range lookups {
		call := cel.BinaryBinding(lookup{function: name}.call)
		options = append(options, cel.Function(name,
			cel.Overload(name+"_string", []*cel.Type{str, str}, cel.BoolType, call),
			cel.Overload(name+"_list", []*cel.Type{str, cel.ListType(str)}, cel.BoolType, call)))
	}
	return options
}

func fold(s string) string { return strings.ToLower(strings.ToUpper(s)) }

func stringOf(value ref.Val) string {
	s, _ := value.(types.String)
	return string(s)
}

func addressTest(name string, test func(netip.Addr) bool) cel.EnvOption {
	return cel.Function(name, cel.Overload(name+"_string", []*cel.Type{cel.StringType}, cel.BoolType,
		cel.UnaryBinding(func(s ref.Val) ref.Val {
			addr, ok := parseAddr(stringOf(s))
			return types.Bool(ok && test(addr))
		})))
}

// callPrefix cuts a single length down to 32 for an IPv4 address.
func callPrefix(args ...ref.Val) ref.Val {
	v4, _ := args[1].(types.Int)
	v6, _ := args[len(args)-1].(types.Int)
	if len(args) == 2 {
		v4 = min(v4, bitsV4)
	}
	network, err := prefix(stringOf(args[0]), int64(v4), int64(v6))
	if err != nil {
		return types.WrapErr(err)
	}
	return types.String(network)
}

// lookup is one call of under or in_cidr.
type lookup struct {
	function string
	// in is nil unless the second argument is a constant.
	in index
	// normalised marks a first argument that must not be normalised again: in a
	// DNS name, a colon is one more byte and starts no port.
	normalised bool
}

func (l lookup) call(needle, haystack ref.Val) ref.Val {
	text, ok := needle.(types.String)
	if !ok {
		return types.NewErr("%s: the first argument is not a string", l.function)
	}
	in := l.in
	if in == nil {
		if in = l.build(haystack); in == nil {
			return types.NewErr("%s: the second argument is not valid", l.function)
		}
	}
	found, err := l.find(in, string(text))
	if err != nil {
		return types.WrapErr(err)
	}
	return types.Bool(found)
}

func (l lookup) find(in index, text string) (bool, error) {
	if domains, ok := in.(domainSet); ok && l.normalised {
		return domains.covers(text), nil
	}
	return in.has(text)
}

// build indexes a second argument that is only known at run time, or returns
// nil. An absent field holds nothing.
func (l lookup) build(haystack ref.Val) index {
	if list, ok := haystack.(*List); ok {
		in, _ := list.indexes[l.function]()
		return in
	}
	items, ok := textsOf(haystack)
	if !ok {
		return nil
	}
	if haystack == types.String("") {
		items = nil
	}
	in, _ := lookups[l.function](items)
	return in
}

// entropy is the Shannon entropy of the bytes of s, in bits for each byte.
func entropy(s string) float64 {
	var counts [256]int
	for i := range len(s) {
		counts[s[i]]++
	}
	bits := 0.0
	for _, count := range counts {
		if count > 0 {
			share := float64(count) / float64(len(s))
			bits -= share * math.Log2(share)
		}
	}
	return bits
}

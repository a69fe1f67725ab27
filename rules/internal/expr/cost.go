package expr

import (
	"regexp"
	"regexp/syntax"

	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/overloads"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"
)

// The limits on one evaluation. They are in CEL's cost units, of which a simple
// operation takes one, as do ten bytes of a string.
const (
	maxCost = 1_000_000
	// stepCost is charged for each turn of a comprehension. CEL's tracker takes
	// time that grows with the square of the turns, so they must stay few.
	stepCost           = 200
	maxComputedPattern = 1024 // bytes
)

// coster prices the calls that CEL would take for a single operation.
type coster struct{}

func (coster) CallCost(function, _ string, args []ref.Val, _ ref.Val) *uint64 {
	switch {
	case function == turnName:
		return new(uint64(stepCost))
	case function == operators.In:
		return new(scanCost(args[1]))
	case function == boundName:
		return new(scanCost(args[0]) * scanCost(args[1]))
	case function == "entropy" || function == "fold" || function == overloads.Size && args[0].Type() == types.StringType:
		return new(scanCost(args[0]))
	default:
		return nil
	}
}

// scanCost is the cost of looking through a value once.
func scanCost(value ref.Val) uint64 {
	switch value := value.(type) {
	case *List:
		return 1
	case types.String:
		return uint64(len(value)/10 + 1)
	case traits.Lister:
		size, _ := value.Size().(types.Int)
		return uint64(size + 1)
	default:
		return 1
	}
}

// matchComputed is matches with a pattern that is only known at run time. CEL
// charges a call after it has run, which is too late for this one.
func matchComputed(text, pattern ref.Val) ref.Val {
	s, isText := text.(types.String)
	source, isPattern := pattern.(types.String)
	if !isText || !isPattern {
		return types.NewErr("matches: an argument is not a string")
	}
	if len(source) > maxComputedPattern {
		return types.NewErr("matches: the pattern is longer than %d bytes", maxComputedPattern)
	}
	parsed, err := syntax.Parse(string(source), syntax.Perl)
	if err != nil {
		return types.NewErr("matches: the pattern is not a regular expression")
	}
	if program, err := syntax.Compile(parsed.Simplify()); err != nil || uint64(len(program.Inst))*scanCost(s) > maxCost {
		return types.NewErr("matches: the pattern costs too much on a string this long")
	}
	matched, _ := regexp.MatchString(string(source), string(s))
	return types.Bool(matched)
}

// setTest is a function of the sets extension. Like [matchComputed] it is priced
// before it runs, and it asks a named list through its index.
type setTest func(a, b traits.Lister) bool

var setTests = map[string]setTest{
	"sets.contains":   func(a, b traits.Lister) bool { return !finds(a, b, types.False) },
	"sets.equivalent": func(a, b traits.Lister) bool { return !finds(a, b, types.False) && !finds(b, a, types.False) },
	"sets.intersects": func(a, b traits.Lister) bool {
		if _, indexed := b.(*List); indexed {
			a, b = b, a
		}
		return finds(a, b, types.True)
	},
}

// finds reports whether asking in for some one of items gives the answer.
func finds(in, items traits.Lister, answer types.Bool) bool {
	for it := items.Iterator(); it.HasNext() == types.True; {
		if in.Contains(it.Next()) == answer {
			return true
		}
	}
	return false
}

func (test setTest) call(left, right ref.Val) ref.Val {
	a, isList := left.(traits.Lister)
	b, isListToo := right.(traits.Lister)
	switch {
	case !isList || !isListToo:
		return types.NewErr("sets: an argument is not a list")
	case scanCost(a)*scanCost(b) > maxCost:
		return types.WrapErr(errTooCostly)
	default:
		return types.Bool(test(a, b))
	}
}

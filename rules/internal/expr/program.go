package expr

import (
	"errors"
	"fmt"
	"strings"

	"github.com/google/cel-go/cel"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/interpreter"

	"github.com/weir/weir/events/lazy"
)

// Program is a compiled expression. It is immutable and safe for concurrent use.
type Program struct {
	source, meaning string
	checked         *cel.Ast
	cel             cel.Program
	reads           []Read
	sensitive       bool
	compiler        *Compiler
	needs           []Need
	emptyRange      bool
	accesses        []Access
	guarded         []string
	// field is the name of the field that the expression consists of, if any.
	field string
	// The one of these that fits the result's type mostly gives it without CEL.
	condition direct[bool]
	text      direct[string]
	number    direct[Number]
}

// Read is one place where an expression reads the event.
type Read struct {
	Field string
	// Body is empty for a field that every event has.
	Body  string
	Index int
}

// Source is the expression as written, trimmed.
func (p *Program) Source() string { return p.source }

// Meaning is equal for two expressions that differ only in layout, and whose
// lists hold the same items.
func (p *Program) Meaning() string { return p.meaning }

// Reads lists the fields that the expression reads.
func (p *Program) Reads() []Read { return p.reads }

// Field is the name of the field that the expression consists of, or empty.
func (p *Program) Field() string { return p.field }

// Sensitive reports whether the expression reads a field that may hold a secret.
func (p *Program) Sensitive() bool { return p.sensitive }

// Type is the name of the result's CEL type, which is dyn when only an event
// can tell.
func (p *Program) Type() string { return cel.FormatCELType(p.checked.OutputType()) }

func (p *Program) eval(e *event) (ref.Val, error) {
	value, _, err := p.cel.Eval((*activation)(e))
	if err != nil {
		return nil, p.explain(err)
	}
	return value, nil
}

var errTooCostly = errors.New("the expression takes too much work on this event")

// harmless matches the errors that quote no value: this package's own, which
// start with a function's name, and CEL's that name only types.
var harmless = lazy.Regexp(`^(under: |in_cidr: |prefix: |matches: |sets: |no such overload|type conversion error from '\w+' to '[\w.]+'$|` +
	`division by zero$|modulus by zero$|integer overflow$)`)

// explain makes an error fit for the ledger. CEL may quote the value that it
// failed on, and that value may be a secret.
func (p *Program) explain(err error) error {
	if _, ok := errors.AsType[interpreter.EvalCancelledError](err); ok || errors.Is(err, errTooCostly) {
		return errTooCostly
	}
	const most = 200
	message := err.Error()
	key, missing := strings.CutPrefix(message, "no such key: ")
	switch {
	case !p.sensitive || harmless.MatchString(message) || missing && strings.Contains(p.source, key):
		return errors.New(strings.ToValidUTF8(message[:min(len(message), most)], ""))
	case missing:
		return errors.New("no such key")
	default:
		return errors.New("a function cannot use a value of the event, which may be secret and is not shown")
	}
}

// Bool evaluates a condition.
func (p *Program) Bool(e *event) (bool, error) {
	if holds, ok := p.condition(e); ok {
		return holds, nil
	}
	value, err := p.eval(e)
	if err != nil {
		return false, err
	}
	result, ok := value.(types.Bool)
	if !ok {
		return false, fmt.Errorf("the result is a %s, not true or false", value.Type().TypeName())
	}
	return bool(result), nil
}

// Text evaluates a key or a distinct value.
func (p *Program) Text(e *event) (string, error) {
	if text, ok := p.text(e); ok {
		return text, nil
	}
	if number, ok := p.number(e); ok {
		return number.String(), nil
	}
	value, err := p.eval(e)
	if err != nil {
		return "", err
	}
	return format(value), nil
}

// Number evaluates a quantity, which is never negative.
func (p *Program) Number(e *event) (Number, error) {
	if number, ok := p.number(e); ok {
		return number.checked()
	}
	value, err := p.eval(e)
	if err != nil {
		return Number{}, err
	}
	number, ok := numberOf(value)
	if !ok {
		return Number{}, fmt.Errorf("the result is a %s, not a number", value.Type().TypeName())
	}
	return number.checked()
}

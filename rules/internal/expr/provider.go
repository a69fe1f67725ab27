package expr

import (
	"fmt"
	"strings"

	"github.com/google/cel-go/cel"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/interpreter"
)

// groupPrefix starts the CEL type name of a group of fields, such as dns.
const groupPrefix = "weir."

// provider tells CEL the fields of each group and how to read them. At run time
// a group's value is the event itself, so nothing is built or copied.
type provider struct{ types.Provider }

func (p provider) FindStructType(name string) (*types.Type, bool) {
	if group, ok := strings.CutPrefix(name, groupPrefix); ok && len(fieldNames(group)) > 0 {
		return types.NewTypeTypeWithParam(types.NewObjectType(name)), true
	}
	return p.Provider.FindStructType(name)
}

func (p provider) FindStructFieldType(typeName, name string) (*types.FieldType, bool) {
	f := fieldsByName[strings.TrimPrefix(typeName, groupPrefix)+"."+name]
	if f == nil {
		return p.Provider.FindStructFieldType(typeName, name)
	}
	return &types.FieldType{
		Type: f.typ,
		IsSet: func(group any) bool {
			e, ok := group.(*event)
			return ok && f.isSet(e)
		},
		GetFrom: func(group any) (any, error) {
			if e, ok := group.(*event); ok {
				return f.value(e), nil
			}
			return nil, fmt.Errorf("no such field: %s", f.name)
		},
	}, true
}

// fieldNames lists the full names of a group's fields.
func fieldNames(group string) []string {
	var names []string
	for _, f := range fields {
		if f.group() == group {
			names = append(names, f.name)
		}
	}
	return names
}

// variables declares the common fields and the groups.
func variables() []cel.EnvOption {
	var options []cel.EnvOption
	for _, f := range fields {
		if group := f.group(); group == "" {
			options = append(options, cel.Variable(f.name, f.typ))
		} else if fieldNames(group)[0] == f.name {
			options = append(options, cel.Variable(group, cel.ObjectType(groupPrefix+group)))
		}
	}
	return options
}

// activation is an event as CEL's variables. Converting to it costs nothing.
type activation event

// ResolveName is only asked for declared variables, so a name that is no common
// field is a group.
func (a *activation) ResolveName(name string) (any, bool) {
	if f := fieldsByName[name]; f != nil {
		return f.value((*event)(a)), true
	}
	return (*event)(a), true
}

func (*activation) Parent() interpreter.Activation { return nil }

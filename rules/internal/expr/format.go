package expr

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"
)

// format gives equal values equal text: a scalar in plain form, and a list or a
// map as JSON with sorted keys.
func format(value ref.Val) string {
	switch value := value.(type) {
	case types.String:
		return string(value)
	case types.Bytes:
		return string(value)
	case types.Int, types.Double:
		number, _ := numberOf(value)
		return number.String()
	case types.Null:
		return "null"
	case types.Timestamp:
		return value.UTC().Format(time.RFC3339Nano)
	case *types.Optional:
		if !value.HasValue() {
			return ""
		}
		return format(value.GetValue())
	case traits.Lister, traits.Mapper:
		return string(appendJSON(nil, value))
	default:
		return fmt.Sprint(value.Value())
	}
}

func appendJSON(out []byte, value ref.Val) []byte {
	switch value := value.(type) {
	case traits.Mapper:
		return appendObject(out, value)
	case traits.Lister:
		out = append(out, '[')
		for it, first := value.Iterator(), true; it.HasNext() == types.True; first = false {
			if !first {
				out = append(out, ',')
			}
			out = appendJSON(out, it.Next())
		}
		return append(out, ']')
	case types.Int, types.Uint, types.Double, types.Bool, types.Null:
		return append(out, format(value)...)
	default:
		// Invalid UTF-8 is an error only after it has been replaced.
		out, _ = jsontext.AppendQuote(out, format(value))
		return out
	}
}

func appendObject(out []byte, object traits.Mapper) []byte {
	var keys []ref.Val
	for it := object.Iterator(); it.HasNext() == types.True; {
		keys = append(keys, it.Next())
	}
	slices.SortFunc(keys, func(a, b ref.Val) int { return strings.Compare(format(a), format(b)) })
	out = append(out, '{')
	for i, key := range keys {
		if i > 0 {
			out = append(out, ',')
		}
		out = append(appendJSON(out, types.String(format(key))), ':')
		out = appendJSON(out, object.Get(key))
	}
	return append(out, '}')
}

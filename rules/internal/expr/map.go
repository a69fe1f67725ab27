package expr

import (
	"crypto/sha256"
	"fmt"
	"strconv"
	"strings"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
)

// Map is a named table from strings to numbers or strings. The zero value is empty.
type Map struct{ values map[ref.Val]ref.Val }

// Set adds an entry. Its value is a number when it reads as one and is not quoted.
func (m *Map) Set(key, text string, quoted bool) {
	var value ref.Val = types.String(text)
	if !quoted && plainNumber.MatchString(text) {
		number, _ := strconv.ParseFloat(strings.ReplaceAll(text, "_", ""), 64)
		if value = types.Int(number); strings.Contains(text, ".") {
			value = types.Double(number)
		}
	}
	if m.values == nil {
		m.values = map[ref.Val]ref.Val{}
	}
	m.values[types.String(key)] = value
}

// digest relies on fmt printing a map in the order of its keys.
func (m *Map) digest() string {
	return fmt.Sprintf("%x", sha256.Sum256(fmt.Appendf(nil, "%#v", m.values)))
}

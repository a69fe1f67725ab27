// Package toolcall is what the adapters that send mcp.request have in common.
// It promises that arguments which pass its checks have one reading, and that a
// refusal in its words tells the guest nothing of the engine's insides.
package toolcall

import (
	"errors"
	"fmt"
	"strings"
	"unicode"

	"github.com/go-json-experiment/json"

	"github.com/weir/weir/events"
)

const (
	// maxDepth is the deepest nesting that an event's arguments may have.
	maxDepth = 64
	// stampRoom is kept free in an event for the guest's identity.
	stampRoom = 1 << 10
)

// Fold gives one spelling to all the keys that some decoder takes for the same.
// Go's folds ſ and the Kelvin sign, and Java's the Turkish ı and İ.
func Fold(key string) string {
	return strings.Map(func(r rune) rune {
		r = unicode.ToLower(unicode.ToUpper(r))
		least := r
		for other := unicode.SimpleFold(r); other != r; other = unicode.SimpleFold(other) {
			least = min(least, other)
		}
		return least
	}, key)
}

// CheckKeys refuses an object in which two keys differ only by case, or one
// differs only by case from a known key.
func CheckKeys[V any](object map[string]V, known ...string) error {
	spellings := make(map[string]string, len(object)+len(known))
	for _, key := range known {
		spellings[Fold(key)] = key
	}
	for key := range object {
		if strings.ContainsRune(key, 0) {
			return fmt.Errorf("the key %.64q has a zero byte, where some servers would end it", key)
		}
		folded := Fold(key)
		if other, seen := spellings[folded]; seen && other != key {
			return fmt.Errorf("the keys %.64q and %.64q differ only by case", min(key, other), max(key, other))
		}
		spellings[folded] = key
	}
	return nil
}

// CheckArguments is [CheckKeys] at every level, and bounds the levels.
func CheckArguments(arguments map[string]any) error { return checkValue(arguments, maxDepth) }

func checkValue(value any, levels int) error {
	var members []any
	switch value := value.(type) {
	case []any:
		members = value
	case map[string]any:
		if err := CheckKeys(value); err != nil {
			return err
		}
		for _, member := range value {
			members = append(members, member)
		}
	default:
		return nil
	}
	if levels == 0 {
		return errTooDeep
	}
	for _, member := range members {
		if err := checkValue(member, levels-1); err != nil {
			return err
		}
	}
	return nil
}

var (
	errTooDeep  = fmt.Errorf("the arguments are nested more than %d levels deep", maxDepth)
	errTooLarge = errors.New("the call is larger than the 1 MiB that can be checked; send it in smaller parts")
)

// Event returns the event of a call, unless it is too large for one.
func Event(call events.MCP) (*events.SecurityEvent, error) {
	e := &events.SecurityEvent{Type: events.MCPRequest, MCP: &call}
	text, err := json.Marshal(e)
	if len(text) > events.MaxEventBytes-stampRoom {
		return nil, errTooLarge
	}
	return e, err
}

package yamldoc

import (
	"errors"
	"math/big"
	"strings"
	"time"

	"github.com/weir/weir/events"
	"github.com/weir/weir/events/lazy"
)

// Enum reads one of choices, in any letter case. What names it in messages.
func Enum[T ~string](n *Node, what string, choices ...T) (T, bool) {
	text, ok := n.Text()
	if !ok {
		return "", false
	}
	names := make([]string, len(choices))
	for i, choice := range choices {
		if names[i] = string(choice); strings.EqualFold(strings.TrimSpace(text), names[i]) {
			return choice, true
		}
	}
	n.Errorf("unknown %s %q%s", what, clip(text), Suggest(text, names))
	return "", false
}

// Bool reads true, yes, on or 1, and their opposites, in any letter case.
func (n *Node) Bool() bool {
	const want = "true or false"
	text, ok := n.scalar(want)
	switch strings.ToLower(strings.TrimSpace(text)) {
	case "true", "yes", "on", "1":
		return true
	case "false", "no", "off", "0":
	default:
		if ok {
			n.mismatch(want)
		}
	}
	return false
}

var (
	// Digits and exponent are short so that no input can make big.Rat work hard.
	decimal     = lazy.Regexp(`^[-+]?(\d[\d_]{0,60}(\.[\d_]{0,60})?|\.\d[\d_]{0,60})([eE][-+]?\d{1,3})?$`)
	withComma   = lazy.Regexp(`^\d[\d.]*([, ']\d[\d.]*)+$`)
	dottedGroup = lazy.Regexp(`^[1-9]\d{0,2}\.\d{3}$`)
)

// Number reads a decimal number that is not negative, exactly: 5, 0.25,
// 1_000_000 or 1e6, quoted or not. One of units, such as $ or %, may stand
// before or after it.
func (n *Node) Number(units string) (*big.Rat, bool) {
	text, ok := n.scalar("a number")
	if !ok {
		return nil, false
	}
	text = strings.TrimSpace(strings.Trim(strings.TrimSpace(text), units))
	if withComma.MatchString(text) {
		n.Errorf("%q is ambiguous; write 1000 or 1_000, and 0.5 for a half", clip(text))
		return nil, false
	}
	if !decimal.MatchString(text) {
		n.mismatch("a number such as 5, 0.25, 1_000_000 or 1e6")
		return nil, false
	}
	number, _ := new(big.Rat).SetString(strings.ReplaceAll(text, "_", ""))
	if number.Sign() < 0 {
		n.Errorf("%s is negative", text)
		return nil, false
	}
	return number, true
}

// Whole reads a whole number from least to most.
func (n *Node) Whole(least, most int64) (int64, bool) {
	number, ok := n.Number("")
	if !ok {
		return 0, false
	}
	switch text := strings.TrimSpace(n.text); {
	case dottedGroup.MatchString(text):
		n.Errorf("%q is ambiguous; write a whole number without a dot, as in 1000 or 1_000", text)
	case !number.IsInt():
		n.Errorf("%s is not a whole number", text)
	case number.Num().Cmp(big.NewInt(least)) < 0:
		n.Errorf("%s is too small; the least is %d", text, least)
	case number.Num().Cmp(big.NewInt(most)) > 0:
		n.Errorf("%s is too large; the most is %d", text, most)
	default:
		return number.Num().Int64(), true
	}
	return 0, false
}

// Duration reads a span from least to most, as [events.ParseDuration] does.
func (n *Node) Duration(least, most time.Duration) (time.Duration, bool) {
	text, ok := n.scalar("a duration")
	if !ok {
		return 0, false
	}
	text = strings.TrimSpace(text)
	span, err := events.ParseDuration(text)
	bad, badUnit := errors.AsType[*events.UnitError](err)
	switch {
	case err != nil && decimal.MatchString(text) && isDigit(text[0]):
		n.Errorf("%s has no unit; add one, as in %[1]ss or %[1]sm", text)
	case badUnit && bad.Unit == "M":
		n.Errorf("%sM is ambiguous; write %[1]sm for minutes, and 30d or calendar: month for a month", clip(bad.Amount))
	case badUnit:
		n.Errorf("unknown unit %q (choose from ms, s, m, h, d, w)", clip(bad.Unit))
	case err != nil:
		n.mismatch("a duration such as 500ms, 90s, 10m, 1h30m, 7d or 2w")
	case span < least:
		n.Errorf("%s is too short; the least is %s", clip(text), least)
	case span > most:
		n.Errorf("%s is too long; the most is %dd", clip(text), most/(24*time.Hour))
	default:
		return span, true
	}
	return 0, false
}

package yamldoc

import (
	"math/big"
	"regexp"
	"strings"
	"time"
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
	decimal     = regexp.MustCompile(`^[-+]?(\d[\d_]{0,60}(\.[\d_]{0,60})?|\.\d[\d_]{0,60})([eE][-+]?\d{1,3})?$`)
	withComma   = regexp.MustCompile(`^\d[\d.]*([, ']\d[\d.]*)+$`)
	dottedGroup = regexp.MustCompile(`^[1-9]\d{0,2}\.\d{3}$`)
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

const day = 24 * time.Hour

var (
	durationPart  = regexp.MustCompile(`^(\d[\d_]{0,30}(?:\.\d{1,30})?|\.\d{1,30}) *([A-Za-z]+) *`)
	durationUnits = map[string]time.Duration{
		"ms": time.Millisecond, "millisecond": time.Millisecond,
		"s": time.Second, "sec": time.Second, "second": time.Second,
		"m": time.Minute, "min": time.Minute, "minute": time.Minute,
		"h": time.Hour, "hr": time.Hour, "hour": time.Hour,
		"d": day, "day": day, "w": 7 * day, "week": 7 * day,
	}
)

// Duration reads a span from least to most, such as 90s, 1.5h or 1d12h. Only
// zero needs no unit.
func (n *Node) Duration(least, most time.Duration) (time.Duration, bool) {
	text, ok := n.scalar("a duration")
	if !ok {
		return 0, false
	}
	text = strings.TrimSpace(text)
	nanos, ok := n.sumOfParts(text)
	switch {
	case !ok:
	case nanos.Cmp(big.NewInt(int64(least))) < 0:
		n.Errorf("%s is too short; the least is %s", clip(text), least)
	case nanos.Cmp(big.NewInt(int64(most))) > 0:
		n.Errorf("%s is too long; the most is %dd", clip(text), most/day)
	default:
		return time.Duration(nanos.Int64()), true
	}
	return 0, false
}

func (n *Node) sumOfParts(text string) (*big.Int, bool) {
	total := new(big.Rat)
	for rest := text; text != "0"; {
		part := durationPart.FindStringSubmatch(rest)
		switch {
		case decimal.MatchString(text) && isDigit(text[0]):
			n.Errorf("%s has no unit; add one, as in %[1]ss or %[1]sm", text)
			return nil, false
		case part == nil:
			n.mismatch("a duration such as 500ms, 90s, 10m, 1h30m, 7d or 2w")
			return nil, false
		case part[2] == "M":
			n.Errorf("%sM is ambiguous; write %[1]sm for minutes, and 30d or calendar: month for a month", part[1])
			return nil, false
		}
		name := strings.ToLower(part[2])
		if len(name) > 2 {
			name = strings.TrimSuffix(name, "s")
		}
		unit, known := durationUnits[name]
		if !known {
			n.Errorf("unknown unit %q (choose from ms, s, m, h, d, w)", clip(part[2]))
			return nil, false
		}
		amount, _ := new(big.Rat).SetString(strings.ReplaceAll(part[1], "_", ""))
		total.Add(total, amount.Mul(amount, big.NewRat(int64(unit), 1)))
		if rest = rest[len(part[0]):]; rest == "" {
			break
		}
	}
	return new(big.Int).Quo(total.Num(), total.Denom()), true
}

package tokens

import (
	"math/rand/v2"
	"strings"
	"testing"
)

// Each count is the highest of cl100k_base, o200k_base, Gemma 3 and the tokenizer
// that Anthropic published for its early models.
func TestTextCoversRealTokenizers(t *testing.T) {
	for _, c := range []struct {
		text   string
		tokens int64
	}{
		{"A weir measures a river and limits it with one structure, which is what this program does for an agent.", 23},
		{"func (s *slots) inUse() int64 {\n\ts.mu.Lock()\n\tdefer s.mu.Unlock()\n\treturn s.total\n}\n", 39},
		{"pIg9XJrzd/JVRnPdPYppKHex5u60tBfuB+4xeTdHw2RrqhJqDCjCvdGhKBdnErN/uDsxbCSK+p9WJqV+", 59},
		{"39524c16913a648ed9c1b400e036fd77564026a1ebabbb6df06114c36127f600a1753e40b54d0077", 74},
		{"13102544443224716197242120953728932402835287633856836531263649838983191326603328", 80},
		{"pzysavjptefwnhwbluykccercnkemcazojcbrkihtbbegnghjapfnfhecyyyiaqcsvvseagdckaqgtzj", 43},
		{"}Sz|oD'<|.4,|Ax ,-Z^)Da$g%NS|2YS:O,Qf$xAo,C`bpj4XQF8(C<YS#A:@Y/z S1V<O]6h;2;nm=]", 65},
		{"dattuppa brextupu yoptypow todagasa paperofu owovator xtyprtrt qumattol nsituepa", 35},
		{"6    8 9  4   9   8    7    7  4 6  5 0 3    0    1  7 8 1    2   9   0    5    ", 59},
		{"Budjetti tarkistetaan ennen jokaista mallikutsua, ja todellinen kustannus kirjat", 32},
		{"Бюджет проверяется перед каждым вызовом модели, а после ответа записывается наст", 37},
		{"сеязяреугшоьукофшошьъшенншявввтъжпиащюрфемкйплсюанеяьтычшясмууушшшатноздюлщоынпб", 72},
		{"每次调用模型之前都会检查预算，收到回复之后再记录实际费用", 28},
		{"हर कॉल से पहले बजट की जाँच ह", 29},
		{"澗羞逯鬇欔枨涄藓瞀料佋袁稸佳壐搄囖钉鬂堩囆咮阍奾鶙髿欓駷", 66},
		{"🍘🎛🏳📷🗗🏣👕👐", 23},
	} {
		if got := Text([]byte(c.text)); got < c.tokens || got > 3*c.tokens || got > int64(len(c.text)) {
			t.Errorf("%q is estimated at %d tokens and has %d", c.text, got, c.tokens)
		}
	}
}

// plainText is the estimate without tables.
func plainText(text []byte) int64 {
	var tenths int64
	var previous, earlier byte
	length := 0
	for _, c := range text {
		cost := int64(token)
		switch {
		case !isLetter(c):
			length = 0
			if c == ' ' && previous == ' ' && earlier == ' ' || previous == 0xd0 && c >= 0xb0 || previous == 0xd1 && c <= 0x8f {
				cost = mergedByte
			}
		case previous == ' ':
			length, cost = 1, wordLetter
		default:
			if length++; c >= 'a' && isLetter(previous) && strings.IndexByte(usualAfter[previous|0x20-'a'], c) >= 0 {
				if cost = wordLetter; length > longWord {
					cost *= 2
				}
			}
		}
		tenths, earlier, previous = tenths+cost, previous, c
	}
	return (tenths + token - 1) / token
}

func TestTablesAgreeWithThePlainLoop(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for i := range 1 << 16 {
		text := []byte{byte(i >> 8), byte(i)}
		for range 20 {
			const likely = "eeaatttrrsnnTZq    .\xd0\xd1\xb5\x81"
			text = append(text, likely[random.IntN(len(likely))])
		}
		// Ten times over, a tenth does not vanish in rounding.
		text = []byte(strings.Repeat(string(text), token))
		if got, want := Text(text), plainText(text); got != want {
			t.Fatalf("%q is estimated at %d tokens, want %d", text, got, want)
		}
	}
}

// Package tokens estimates how many tokens some input may come to, without
// knowing the tokenizer. It errs upward, since the figure sizes a hold.
package tokens

import (
	"math/bits"
	"strings"
	"sync"
)

// Text is counted in tenths of a token.
const (
	token = 10
	// wordLetter is a letter that plausibly continues a word.
	wordLetter = 3
	// mergedByte is a space deep in indentation, or the end of a common Cyrillic letter.
	mergedByte = 2
	// longWord is the length past which letters are unlikely to be one known word.
	longWord = 6
)

// usualAfter lists, for each letter, those that often follow it in English and
// in identifiers. A tokenizer has merges for these pairs and few for the rest.
var usualAfter = [26]string{
	"bcdgiklmnprstuvy", "aeloruy", "aehiklortu", "aeiosu", "acdefglmnprstvwxy", "aefioru", "aehiru", "aeiot",
	"acdefglmnorstv", "u", "ei", "adeilosuy", "abeiopu", "acdegiostu", "cdflmnoprstuvw", "aeloprtu", "u",
	"adeimnorstuy", "aceihopstu", "aehiorstuy", "clmnprste", "aei", "aehio", "t", "op", "e",
}

// pair is what a byte is, given the one before it.
type pair uint8

// The odd pairs carry on a word or a run of spaces.
const (
	unmerged pair = iota
	rareLetters
	wordStart
	usualLetters
	cyrillic
	spaces
)

func pairOf(previous, c byte) pair {
	switch {
	case isLetter(c) && isLetter(previous):
		if strings.IndexByte(usualAfter[(previous|0x20)-'a'], c) >= 0 {
			return usualLetters
		}
		return rareLetters
	case isLetter(c) && previous == ' ':
		return wordStart
	case c == ' ' && previous == ' ':
		return spaces
	case previous == 0xd0 && c >= 0xb0, previous == 0xd1 && c <= 0x8f && !isLetter(c):
		return cyrillic
	}
	return unmerged
}

// cost is that of a pair that ends a streak of so many odd ones.
func (p pair) cost(streak int) uint8 {
	switch {
	case p == usualLetters && streak >= longWord:
		return 2 * wordLetter
	case p == usualLetters, p == wordStart:
		return wordLetter
	case p == cyrillic, p == spaces && streak >= 2:
		return mergedByte
	}
	return token
}

// tables has pairOf and cost worked out, since branches on each byte of a prompt cannot be predicted.
type tables struct {
	pairs [256][256]pair
	// costs goes by a pair, then by a bit for each of the latest eight, set if it was odd.
	costs [8][256]uint8
}

var workedOut = sync.OnceValue(func() *tables {
	t := new(tables)
	for i := range 256 {
		for c := range 256 {
			t.pairs[i][c] = pairOf(byte(i), byte(c))
		}
		for p := range spaces + 1 {
			t.costs[p][i] = p.cost(bits.TrailingZeros8(^uint8(i)))
		}
	}
	return t
})

// Text estimates UTF-8 text. No tokenizer makes more than a token of a byte, and
// that is the price of every byte except those that all of them merge: letters
// in usual pairs, a space before a word, runs of spaces, and the second byte of
// a common Cyrillic letter. So digits, punctuation, other scripts and random
// strings cost their worst, and English about twice its real count.
func Text(text []byte) int64 {
	t := workedOut()
	var tenths int64
	var previous, odd uint8
	for _, c := range text {
		p := t.pairs[previous][c]
		previous, odd = c, odd<<1|uint8(p&1)
		tenths += int64(t.costs[p&7][odd])
	}
	return (tenths + token - 1) / token
}

func isLetter(c byte) bool { return c|0x20 >= 'a' && c|0x20 <= 'z' }

// Sealed estimates the text inside an encrypted, base64 blob of that many
// bytes, such as the reasoning that a client hands back to the provider.
func Sealed(size int) int64 { return int64(size) / 3 }

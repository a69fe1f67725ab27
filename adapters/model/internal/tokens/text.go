// Package tokens estimates how many tokens some input may come to, without
// knowing the tokenizer. It errs upward, since the figure sizes a hold.
package tokens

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

var usualPairs = func() (pairs [26]uint32) {
	for first, following := range usualAfter {
		for _, second := range following {
			pairs[first] |= 1 << (second - 'a')
		}
	}
	return pairs
}()

// Text estimates UTF-8 text. No tokenizer makes more than a token of a byte, and
// that is the price of every byte except those that all of them merge: letters
// in usual pairs, a space before a word, runs of spaces, and the second byte of
// a common Cyrillic letter. So digits, punctuation, other scripts and random
// strings cost their worst, and English about twice its real count.
func Text(text []byte) int64 {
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
			if length++; c >= 'a' && isLetter(previous) && usualPairs[previous|0x20-'a']&(1<<(c-'a')) != 0 {
				if cost = wordLetter; length > longWord {
					cost *= 2
				}
			}
		}
		tenths, earlier, previous = tenths+cost, previous, c
	}
	return (tenths + token - 1) / token
}

func isLetter(c byte) bool { return c|0x20 >= 'a' && c|0x20 <= 'z' }

// Sealed estimates the text inside an encrypted, base64 blob of that many
// bytes, such as the reasoning that a client hands back to the provider.
func Sealed(size int) int64 { return int64(size) / 3 }

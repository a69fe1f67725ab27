package events

import (
	"errors"
	"fmt"
	"hash/maphash"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"sync/atomic"
	"unicode/utf8"

	"golang.org/x/net/idna"
	"golang.org/x/net/publicsuffix"
)

// maxName fits the longest DNS name with every byte escaped.
const maxName = 1024

// toASCII maps names as browsers do, but lets underscores and the like through.
var toASCII = idna.New(idna.MapForLookup(), idna.StrictDomainName(false), idna.CheckHyphens(false))

// NormalizeHost gives a host name or address the form that rules see: lower
// case, ASCII, and without a final dot, brackets or a port. The port is zero
// when the text has none.
func NormalizeHost(text string) (host string, port int, err error) {
	if isOrdinary(text) && !isDigit(text[0]) {
		return text, 0, nil
	}
	host = strings.TrimSpace(text)
	if strings.HasPrefix(host, "[") && strings.HasSuffix(host, "]") {
		host = host[1 : len(host)-1]
	} else if strings.Count(host, ":") == 1 || strings.HasPrefix(host, "[") {
		var digits string
		if host, digits, err = net.SplitHostPort(host); err != nil {
			return "", 0, fmt.Errorf("%q is not a host and port", clip(text))
		}
		n, err := strconv.ParseUint(digits, 10, 16)
		if err != nil && digits != "" {
			return "", 0, fmt.Errorf("%q has a bad port", clip(text))
		}
		port = int(n)
	}
	if strings.Contains(host, ":") {
		addr, err := netip.ParseAddr(host)
		if err != nil {
			return "", 0, fmt.Errorf("%q is not a host name or address", clip(text))
		}
		return canonicalAddr(addr), port, nil
	}
	if host, err = normalizeName(host); err != nil {
		return "", 0, err
	}
	if addr, ok := parseIPv4(host); ok {
		host = addr.String()
	}
	return host, port, nil
}

func canonicalAddr(addr netip.Addr) string { return addr.Unmap().WithZone("").String() }

// parseIPv4 reads the spellings that inet_aton and browsers take for an
// address, such as 0x7f.1 and 2130706433.
func parseIPv4(host string) (netip.Addr, bool) {
	if host == "" || !isDigit(host[0]) || strings.ContainsAny(host, "_o") || strings.Count(host, ".") > 3 {
		return netip.Addr{}, false
	}
	var value uint64
	parts := strings.Split(host, ".")
	for i, part := range parts {
		width := 8
		if i == len(parts)-1 {
			width = 32 - 8*i
		}
		n, err := strconv.ParseUint(part, 0, width)
		if err != nil || strings.HasPrefix(part, "0b") {
			return netip.Addr{}, false
		}
		value = value<<width | n
	}
	return netip.AddrFrom4([4]byte{byte(value >> 24), byte(value >> 16), byte(value >> 8), byte(value)}), true
}

// normalizeName gives a DNS name in presentation form its one spelling. A dot
// inside a label becomes \046, so every dot in the result separates labels.
func normalizeName(text string) (string, error) {
	if len(text) > maxName {
		return "", fmt.Errorf("the name is %d bytes long; the most is %d", len(text), maxName)
	}
	if name := strings.TrimSuffix(text, "."); isOrdinary(name) {
		return name, nil
	}
	name := text
	if !isASCII(name) && !strings.Contains(name, `\`) {
		// A name that IDNA rejects is still bytes that a resolver would send.
		if ascii, err := toASCII.ToASCII(name); err == nil {
			name = ascii
		}
	}
	name, err := canonicalEscapes(name)
	if err != nil {
		return "", fmt.Errorf("%q: %w", clip(text), err)
	}
	name = strings.TrimRight(name, ".")
	switch {
	case len(name) > maxName:
		return "", fmt.Errorf("the name is %d bytes long in ASCII form; the most is %d", len(name), maxName)
	case strings.HasPrefix(name, ".") || strings.Contains(name, ".."):
		return "", fmt.Errorf("%q has an empty label", clip(text))
	}
	return name, nil
}

func canonicalEscapes(name string) (string, error) {
	out := make([]byte, 0, len(name))
	for i := 0; i < len(name); i++ {
		c, escaped := name[i], name[i] == '\\'
		switch {
		case !escaped:
		case i+1 == len(name):
			return "", errors.New("a backslash ends the name")
		case isDigit(name[i+1]):
			n, err := strconv.ParseUint(name[i+1:min(i+4, len(name))], 10, 8)
			if err != nil || i+4 > len(name) {
				return "", errors.New(`an escape must be \000 to \255`)
			}
			c, i = byte(n), i+3
		default:
			c, i = name[i+1], i+1
		}
		if 'A' <= c && c <= 'Z' {
			c += 'a' - 'A'
		}
		if isPlain(c) && (c != '.' || !escaped) {
			out = append(out, c)
		} else {
			out = append(out, '\\', '0'+c/100, '0'+c/10%10, '0'+c%10)
		}
	}
	return string(out), nil
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func isPlain(c byte) bool { return c > ' ' && c < 0x7f && c != '\\' && (c < 'A' || c > 'Z') }

// isOrdinary is true of a name whose labels are lower-case letters, digits, hyphens and
// underscores. Nearly every name is, and it is its own normal form.
func isOrdinary(name string) bool {
	last := byte('.')
	for i := range len(name) {
		c := name[i]
		if ok := 'a' <= c && c <= 'z' || c == '.' && last != '.' || isDigit(c) || c == '-' || c == '_'; !ok {
			return false
		}
		last = c
	}
	return last != '.' && len(name) <= maxName
}

func isASCII(text string) bool {
	for i := range len(text) {
		if text[i] >= utf8.RuneSelf {
			return false
		}
	}
	return true
}

// splitDomain cuts a normalised name before its registered domain. A name that
// is itself a public suffix, or an address, is its own domain.
func splitDomain(name string) (subdomain, domain string) {
	hash := maphash.String(splitSeed, name)
	slot := &splits[hash%uint64(len(splits))]
	known := slot.Load()
	if known>>startBits != hash>>startBits {
		known = hash>>startBits<<startBits | uint64(domainStart(name))
		slot.Store(known)
	}
	start := int(known % (1 << startBits))
	return name[:max(start-1, 0)], name[start:]
}

// splits remembers where recent names' domains start, because the Public Suffix
// List is slow to search and allocates. An entry is a name's hash under a secret
// seed, with that place in its low bits, so it needs no lock and holds no name.
var (
	splits    [1 << 12]atomic.Uint64
	splitSeed = maphash.MakeSeed()
)

const startBits = 11 // enough for maxName

func domainStart(name string) int {
	suffix, _ := publicsuffix.PublicSuffix(name)
	if len(suffix) >= len(name) {
		return 0
	}
	return strings.LastIndexByte(name[:len(name)-len(suffix)-1], '.') + 1
}

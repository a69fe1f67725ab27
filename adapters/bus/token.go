package bus

import "strings"

// HostOf returns the corp and origin that a token from weir hosts add is for. It
// is false for any other token.
func HostOf(token string) (corp, origin string, ok bool) {
	parts := strings.Split(token, ".")
	if len(parts) != 4 || parts[0] != "weir-host" {
		return "", "", false
	}
	return parts[1], parts[2], true
}

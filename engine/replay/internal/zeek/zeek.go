// Package zeek turns the rows of Zeek's dns.log, as TSV or as JSON, into dns.query
// events. The client's address is the VM.
package zeek

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/weir/weir/events"
)

// ErrNoQuery marks a row that asks for no name, such as a reply whose question
// Zeek did not see.
var ErrNoQuery = errors.New("the row has no query")

// row holds the columns that matter, with their escapes decoded. One that is
// unset is empty.
type row struct {
	ts, uid, transID, client, query, qtype, qtypeName string
}

func (r *row) event() (*events.SecurityEvent, error) {
	if r.query == "" {
		return nil, ErrNoQuery
	}
	client, err := netip.ParseAddr(r.client)
	if err != nil {
		return nil, fmt.Errorf("id.orig_h %.64q is not an IP address", r.client)
	}
	at, err := parseTime(r.ts)
	if err != nil {
		return nil, fmt.Errorf("ts: %w", err)
	}
	id, address := r.uid, client.Unmap().WithZone("").String()
	if id != "" && r.transID != "" {
		// One connection can carry many queries.
		id += "-" + r.transID
	}
	return &events.SecurityEvent{
		Type: events.DNSQuery, ID: id, Time: at, VM: address, ClientIP: address,
		DNS: &events.DNS{QName: presentation(r.query), QType: r.typeName()},
	}, nil
}

// typeName spells the type as the DNS adapter does, which differs from Zeek for
// ANY and for the types that Zeek has no name for.
func (r *row) typeName() string {
	digits, unnamed := strings.CutPrefix(r.qtypeName, "query-")
	switch {
	case r.qtypeName == "*":
		return "ANY"
	case r.qtypeName == "":
		digits = r.qtype
	case !unnamed:
		return r.qtypeName
	}
	if n, err := strconv.ParseUint(digits, 10, 16); err == nil {
		return dns.Type(n).String()
	}
	return r.qtypeName
}

// parseTime is quick for Zeek's own spelling, seconds and microseconds.
func parseTime(text string) (time.Time, error) {
	if len(text) == 17 && text[10] == '.' && text[0] < '5' {
		seconds, badSeconds := strconv.ParseUint(text[:10], 10, 63)
		micros, badMicros := strconv.ParseUint(text[11:], 10, 63)
		if badSeconds == nil && badMicros == nil {
			return time.Unix(int64(seconds), int64(micros)*1000).UTC(), nil
		}
	}
	return events.ParseTime(text)
}

// unescape decodes \xNN. Only TSV also doubles a backslash.
func unescape(text string, doubled bool) string {
	if !strings.Contains(text, `\`) {
		return text
	}
	out := make([]byte, 0, len(text))
	for i := 0; i < len(text); i++ {
		c := text[i]
		switch rest := text[i:]; {
		case doubled && strings.HasPrefix(rest, `\\`):
			i++
		case len(rest) >= 4 && strings.HasPrefix(rest, `\x`):
			if n, err := strconv.ParseUint(rest[2:4], 16, 8); err == nil {
				c, i = byte(n), i+3
			}
		}
		out = append(out, c)
	}
	return string(out)
}

// presentation escapes the bytes of a name, so that they are taken as they were
// on the wire and not as text for IDNA.
func presentation(name string) string {
	special := func(r rune) bool { return r <= ' ' || r > '~' || r == '\\' }
	if !strings.ContainsFunc(name, special) {
		return name
	}
	var out []byte
	for _, c := range []byte(name) {
		if special(rune(c)) {
			out = fmt.Appendf(out, `\%03d`, c)
		} else {
			out = append(out, c)
		}
	}
	return string(out)
}

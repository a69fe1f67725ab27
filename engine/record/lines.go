package record

import (
	"bytes"
	"fmt"
	"net/netip"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/weir/weir/events"
)

var (
	writing = json.JoinOptions(json.Deterministic(true), jsontext.AllowInvalidUTF8(true))
	// A replay normalises an event again. These escape what that would act on twice.
	pathEscapes = strings.NewReplacer("%", "%25", "?", "%3F")
	hostEscapes = strings.NewReplacer(":", `\058`, "[", `\091`)
)

// appendEvent appends the line that normalises to ev, which it changes.
func appendEvent(dst []byte, ev *events.SecurityEvent) ([]byte, error) {
	if h := ev.HTTP; h != nil {
		h.Path = pathEscapes.Replace(h.Path)
		if _, err := netip.ParseAddr(h.Host); err != nil {
			h.Host = hostEscapes.Replace(h.Host)
		}
	}
	line, err := json.Marshal(ev, writing)
	if err != nil {
		return dst, err
	}
	return append(append(dst, line...), '\n'), nil
}

const gapStart = `{"dropped_events":`

func gapLine(dropped int64) []byte { return fmt.Appendf(nil, "%s%d}\n", gapStart, dropped) }

// Gap returns how many events a line of a recording says are missing at its place.
// It is zero for any other line.
func Gap(line []byte) int64 {
	if !bytes.HasPrefix(line, []byte(gapStart)) {
		return 0
	}
	var mark struct {
		Dropped int64 `json:"dropped_events"`
	}
	if json.Unmarshal(line, &mark, json.RejectUnknownMembers(true)) != nil {
		return 0
	}
	return max(mark.Dropped, 0)
}

package suggest

import (
	"fmt"
	"math"
	"strconv"

	"github.com/weir/weir/cmd/weir/internal/listing"
	"github.com/weir/weir/events"
)

// limit is one that each profile gets, for each of its VMs, if it has such traffic.
type limit struct {
	name, description string
	event             events.Type
	match             string
	measure           measure
}

var limits = []limit{
	{"queries", "More DNS queries than in the recorded work", events.DNSQuery, "", rate},
	{"requests", "More HTTP requests than in the recorded work", events.HTTPRequest, "", rate},
	{"calls", "More MCP requests than in the recorded work", events.MCPRequest, "", rate},
	{"prompts", "More model calls than in the recorded work", events.ModelRequest, "", rate},
	// An agent sends its whole context on every model call, which would hide any other upload.
	{"uploads", "More bytes sent than in the recorded work, model providers aside", events.NetTransfer, `net.sent > 0 && labels.?provider.orValue("") == ""`, volume},
	{"context", "More bytes sent to model providers than in the recorded work", events.NetTransfer, `net.sent > 0 && labels.?provider.orValue("") != ""`, volume},
	{"spend", "More spend than in the recorded work", events.ModelRequest, "", spend},
}

// measure is how a limit counts.
type measure struct {
	// yaml is the limit, with a place for its figure.
	yaml string
	// A figure is a whole number of steps, of which a unit has perUnit, and is no more than most.
	perUnit, most float64
	describe      func(peak float64) string
}

var (
	rate = measure{"{count: %s, window: 1m}", 1, 1e9, func(n float64) string {
		return fmt.Sprintf("%.0f in a minute", n)
	}}
	volume = measure{"{sum: %s, of: net.sent, window: 1h}", 1, 1e12, func(n float64) string {
		return listing.Bytes(int64(n)) + " in an hour"
	}}
	spend = measure{"{cost: %s, window: 1d, lower_output: true}", 100, 1e8, func(usd float64) string {
		return fmt.Sprintf("$%.4f in a day, with the holds of calls in flight", usd)
	}}
)

// at is the limit with this figure, rounded up to a step.
func (m measure) at(figure float64) string {
	const slack = 1e-9 // 10 times 1.1 is a little over 11
	steps := max(math.Ceil(min(figure, m.most)*m.perUnit-slack), 1)
	return fmt.Sprintf(m.yaml, strconv.FormatFloat(steps/m.perUnit, 'f', -1, 64))
}

func (l limit) rule(p *profile, figure float64) rule {
	return rule{id: p.prefix + "-" + l.name, description: l.description, profile: p, event: string(l.event), match: l.match, limit: l.measure.at(figure)}
}

// gauges is a rule file with every limit of every profile, at its highest figure.
func gauges(profiles []*profile) []byte {
	f := new(file)
	f.profileLists(profiles)
	f.line("rules:")
	for _, p := range profiles {
		for _, l := range limits {
			f.rule(l.rule(p, l.measure.most))
		}
	}
	return f.Bytes()
}

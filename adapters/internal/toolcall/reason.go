package toolcall

import (
	"time"

	"github.com/weir/weir/events"
)

// Prefix starts every refusal, so that a model can tell one from a tool's failure.
const Prefix = "Refused by Weir: "

// Reason words a decision that does not allow.
func Reason(d *events.Decision) string {
	switch cause := d.Cause(); {
	case d.Error != "":
		return "the call could not be checked, so it was not made"
	case cause != nil && cause.Error != "":
		return cause.Rule + ": the rule could not be evaluated for this call"
	case d.Verdict == events.Ask:
		return d.Reason + "; the call needs an operator's approval"
	case d.RetryAfterMS > 0:
		return d.Reason + "; try again in " + (d.RetryAfter() + time.Second - 1).Truncate(time.Second).String()
	default:
		return d.Reason
	}
}

package wire

import (
	"strconv"

	"github.com/weir/weir/events/lazy"
)

// Body returns the body to send, with the output of each choice capped at most
// unless that is zero. All bytes that need no change stay as the client sent them.
func (r *Request) Body(most int64) []byte {
	if r.form != nil {
		return r.form.body
	}
	if r.named > 0 && (most == 0 || most > r.named) {
		most = r.named
	}
	var splices []splice
	if most > 0 && len(r.caps.names) > 0 {
		splices = r.capSplices(most)
	}
	if r.api.edit != nil {
		splices = append(splices, r.api.edit(r, most)...)
	}
	return apply(r.top.document, append(splices, r.lowered...)...)
}

// capHolder returns the object that holds the output caps, which may be absent.
func (r *Request) capHolder() fields {
	if r.caps.within == nil {
		return r.top
	}
	holder, _ := r.top.child(r.caps.within...)
	return holder
}

func (r *Request) capSplices(most int64) (splices []splice) {
	holder, number, first := r.capHolder(), strconv.FormatInt(most, 10), r.caps.names[0]
	var capped bool
	for i, spellings := range r.caps.names {
		n, present := r.caps.count(holder, spellings)
		if n > most || present && n == 0 && !r.caps.zeroIsNone {
			splices = append(splices, holder.set(number, spellings...))
		}
		capped = capped || present && (i == 0 || !r.caps.onlyFirst)
	}
	switch {
	case capped, most == r.caps.implied:
		return splices
	case holder.document == nil:
		return []splice{r.top.set(`{"`+first[0]+`":`+number+`}`, r.caps.within...)}
	}
	return append(splices, holder.set(number, first...))
}

var (
	aboutCap = lazy.Regexp(`(?i)max_?(completion_|output_?|new_)?token|max_gen_len|(completion|maximum) tokens`)
	// statedMaximum covers "at most N", "less than or equal to N", "<= N", "M > N",
	// "[1, N]" and "from 1 to N (exclusive)".
	statedMaximum = lazy.Regexp(`(?i)(?:at most|or equal to|limit of|maximum(?: value)? (?:is|of)|<=|\\u003c=|\d (?:>|\\u003e)|\[\d, ?|\(inclusive\) to)\W{0,3}(\d{2,9})( \(exclusive)?`)
	// statedContext is the complaint that input and cap together exceed the context.
	statedContext = lazy.Regexp(`(?i)context length is (\d{2,9}) tokens.{0,40}?requested (?:about )?(\d{2,9}) tokens`)
)

// LowerCap returns the largest cap that a provider's error says it would take
// in place of sent, or zero if the error says no such thing.
func LowerCap(reply []byte, sent int64) (most int64) {
	number := func(digits []byte) int64 {
		n, _ := strconv.ParseInt(string(digits), 10, 64) // The patterns admit nine digits at most.
		return n
	}
	if match := statedContext.Compiled().FindSubmatch(reply); match != nil {
		most = sent - (number(match[2]) - number(match[1]))
	} else if match := statedMaximum.Compiled().FindSubmatch(reply); match != nil && aboutCap.Match(reply) {
		if most = number(match[1]); len(match[2]) > 0 {
			most--
		}
	}
	if most <= 0 || most >= sent {
		return 0
	}
	return most
}

package webhook

import (
	"context"
	"errors"
	"net/http"

	"github.com/weir/weir/ledger"
)

const (
	// patience is how often a delivery is rejected before later ones go ahead of it, and
	// how often again, once one of those is accepted, before a 4xx is taken as final.
	patience = 5
	// A 500 may be about the receiver. It is final only after faultPatience of them, of
	// which faultWitnesses were each followed by a later delivery's being accepted.
	faultPatience, faultWitnesses = 100, 20
	// probes is how many later deliveries may be rejected between two attempts.
	probes = 8
	// maxAhead is how many deliveries may be accepted out of turn. The rest then wait.
	maxAhead = 10_000
)

// stuck is what is known of the delivery at the cursor. It tells one that the
// receiver will never take from a receiver that takes nothing, as with a wrong
// secret, or that fails now and then. A status alone cannot.
type stuck struct {
	// rejections counts all of them, and passedOver those since a later delivery was accepted.
	rejections, passedOver int
	// witnesses counts the rejections after which the receiver took a later delivery.
	witnesses int
	// probed is the place after the last later delivery that was tried.
	probed ledger.Position
}

// hopeless notes a rejection of c and reports whether to give it up. Until then it
// lets later deliveries go ahead.
func (s *Sender) hopeless(ctx context.Context, c ledger.Change, err error) bool {
	k := &s.stuck
	if k.rejections++; len(s.ahead) > 0 {
		k.passedOver++
	}
	refused, _ := errors.AsType[refusal](err)
	fault := refused.status == http.StatusInternalServerError
	if !fault && k.passedOver >= patience {
		return true
	}
	if k.rejections < patience {
		return false
	}
	if k.witnesses >= faultWitnesses && k.passedOver >= faultPatience {
		return true
	}
	if before := len(s.ahead); s.goAhead(ctx, c) > before || before >= maxAhead {
		k.witnesses++
	}
	return false
}

// goAhead tries the deliveries after c, from where it last stopped, and returns how
// many are now ahead. From the ledger's end it starts again, for those that were rejected.
func (s *Sender) goAhead(ctx context.Context, c ledger.Change) int {
	k := &s.stuck
	k.probed = furthest(k.probed, c.Position)
	for rejected := 0; ; {
		later, _ := s.reader.Changes(ctx, k.probed, pageSize) // The next page meets the same error.
		if len(later) == 0 {
			k.probed = c.Position
			return len(s.ahead)
		}
		for _, next := range later {
			if rejected == probes || len(s.ahead) >= maxAhead {
				return len(s.ahead)
			}
			if !s.ahead[next.ID] {
				switch err := s.post(ctx, next); {
				case err == nil:
					s.ahead[next.ID] = true
				case rejects(err), errors.Is(err, errDamaged):
					rejected++
				default:
					return len(s.ahead)
				}
			}
			k.probed = next.Position
		}
	}
}

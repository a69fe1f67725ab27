package dns

import (
	"context"
	"net/netip"
	"strings"

	"github.com/miekg/dns"
)

// assignedTTL can be long, since an assigned address never changes.
const assignedTTL = 300

// assigner answers queries for addresses with those of [Config.Assign], if there is one.
type assigner struct {
	assign    func(name string) (netip.Addr, bool)
	unchecked func(name string) bool
}

func (a assigner) resolve(ctx context.Context, from upstream, q dns.Question) (*dns.Msg, error) {
	if a.assign == nil || q.Qtype != dns.TypeA && q.Qtype != dns.TypeAAAA && q.Qtype != dns.TypeHTTPS && q.Qtype != dns.TypeSVCB {
		return from.resolve(ctx, q)
	}
	name := strings.ToLower(strings.TrimSuffix(q.Name, "."))
	response := &dns.Msg{MsgHdr: dns.MsgHdr{RecursionAvailable: true}}
	if q.Qtype != dns.TypeA {
		return response, nil
	}
	if a.unchecked == nil || !a.unchecked(name) {
		// Any other failure shows when the guest connects.
		if own, err := from.resolve(ctx, q); err == nil && own.Rcode == dns.RcodeNameError {
			return own, nil
		}
	}
	if addr, assigned := a.assign(name); assigned {
		response.Answer = []dns.RR{&dns.A{Hdr: dns.RR_Header{Name: q.Name, Rrtype: dns.TypeA, Class: dns.ClassINET, Ttl: assignedTTL}, A: addr.AsSlice()}}
	} else {
		response.Rcode = dns.RcodeServerFailure
	}
	return response, nil
}

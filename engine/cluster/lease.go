package cluster

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

const (
	leaseBucket = "weir-leases"
	// A lease holds its term's id, with this after it when a standby should take over.
	// It is empty once it has been given up.
	onOffer = " on offer"

	renewEvery = leaseTime / 5
	// leaseCall bounds one call about the lease, so that two fit between renewals.
	leaseCall = leaseTime / 4
	// leaseGrace is how long an engine that cannot renew goes on deciding. That is
	// what JetStream's own elections look like, and nobody can take over during one.
	leaseGrace = 15 * time.Second
)

// candidate watches the lease. It judges expiry by its own clock, as the time for
// which the revision has stood still, so no two clocks need agree.
type candidate struct {
	revision uint64
	since    time.Time
}

// due reports whether the lease is free or has run out, and its revision, which is
// zero if there is none.
func (c *candidate) due(ctx context.Context, n *Node) (revision uint64, due bool) {
	ctx, cancel := context.WithTimeout(ctx, leaseCall)
	defer cancel()
	lease, err := n.leases.Get(ctx, n.cfg.Partition)
	switch {
	case errors.Is(err, jetstream.ErrKeyNotFound):
		return 0, true
	case err != nil:
	case len(lease.Value()) == 0 || strings.HasSuffix(string(lease.Value()), onOffer) ||
		lease.Revision() == c.revision && time.Since(c.since) >= leaseTime:
		// Taking it stops the holder, which is no use unless the spare can be fenced.
		if _, err = n.spare.extent(ctx); err == nil {
			return lease.Revision(), true
		}
	case lease.Revision() != c.revision:
		*c = candidate{lease.Revision(), time.Now()}
	case time.Since(c.since) > 2*renewEvery:
		// Any replica answers a read, but the holder cannot renew without a leader.
		_, err = ledInfo(ctx, n.js, "KV_"+leaseBucket)
	}
	if err != nil {
		// What stopped this call may have stopped the holder's too.
		c.since = time.Now()
	}
	return 0, false
}

// take wins the lease unless it has changed since it was due, and returns its new revision.
func (c *candidate) take(ctx context.Context, n *Node, holder string, due uint64) (revision uint64, won bool) {
	ctx, cancel := context.WithTimeout(ctx, leaseCall)
	defer cancel()
	var err error
	if due == 0 {
		revision, err = n.leases.Create(ctx, n.cfg.Partition, []byte(holder))
	} else {
		revision, err = n.leases.Update(ctx, n.cfg.Partition, []byte(holder), due)
	}
	if err != nil {
		c.since = time.Now()
	}
	return revision, err == nil
}

// keep renews the lease until the term ends, and then gives it up.
func (t *Term) keep(revision uint64) {
	n, renewed := t.node, time.Now()
	for pause(t.ctx, renewEvery) == nil {
		sent := time.Now()
		next, taken := t.renew(revision)
		switch {
		case taken:
			t.end(errors.New("another engine holds the lease"))
		case next > revision:
			revision, renewed = next, sent
			t.vouch(sent)
		case time.Since(renewed) > leaseGrace:
			t.end(errors.New("the lease cannot be renewed"))
		case t.Active():
			// After a pause the term is not active, and only a renewal makes it so.
			t.vouch(time.Now())
		}
	}
	ctx, cancel := context.WithTimeout(context.Background(), leaseCall)
	defer cancel()
	_, _ = n.leases.Update(ctx, n.cfg.Partition, nil, revision) // if this fails, the lease runs out
}

func (t *Term) vouch(from time.Time) { t.activeUntil.Store(int64(from.Sub(t.began) + leaseTime)) }

// renew returns the new revision, or zero when there is no telling.
func (t *Term) renew(revision uint64) (next uint64, taken bool) {
	n, value := t.node, t.id
	if t.ailing.Load() {
		value += onOffer
	}
	update := func() error {
		ctx, cancel := context.WithTimeout(context.Background(), leaseCall)
		defer cancel()
		var err error
		next, err = n.leases.Update(ctx, n.cfg.Partition, []byte(value), revision)
		return err
	}
	if err := update(); !isOutOfTurn(err) {
		return next, false
	}
	// Either another engine has it, or a renewal that seemed to fail did not.
	ctx, cancel := context.WithTimeout(context.Background(), leaseCall)
	defer cancel()
	lease, err := n.leases.Get(ctx, n.cfg.Partition)
	if err != nil || lease.Revision() <= revision {
		return 0, false
	}
	if revision = lease.Revision(); !strings.HasPrefix(string(lease.Value()), t.id) {
		return 0, true
	}
	_ = update() // a failure leaves next at zero
	return next, false
}

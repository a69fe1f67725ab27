package cluster

import "context"

// Roles is what a process does in each of a node's two roles.
type Roles struct {
	// StandBy starts what runs while another engine is active. Its stop is called
	// before a term begins, also after an error.
	StandBy func() (stop func(), err error)
	// Serve runs the engine until ctx ends, which it does when the term is lost.
	Serve func(ctx context.Context, term *Term) error
}

// Run joins the cluster, and then stands by and serves in turn until ctx ends. A role
// that cannot start because the data folder is locked or full is tried again.
func Run(ctx context.Context, cfg Config, roles Roles) error {
	node, err := Join(ctx, cfg)
	for err == nil && ctx.Err() == nil {
		var term *Term
		stop := func() {}
		term, err = node.StandBy(ctx, func() (err error) {
			stop, err = roles.StandBy()
			return err
		})
		if stop(); err == nil {
			err = term.serve(ctx, cfg, roles)
		}
		if isStorageFault(err) && ctx.Err() == nil {
			cfg.Log.Error().Err(err).Msg("the data folder cannot be written; this engine cannot take over until it can")
			// That is time for another standby to take the lease.
			err = pause(ctx, leaseTime)
		}
	}
	return err
}

func (t *Term) serve(ctx context.Context, cfg Config, roles Roles) error {
	defer t.End()
	serving, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(t.ctx, cancel)()
	err := roles.Serve(serving, t)
	if lost := t.Err(); lost != nil {
		// What could not be written was never acknowledged.
		cfg.Log.Warn().Err(lost).Msg("no longer the active engine")
		return nil
	}
	return err
}

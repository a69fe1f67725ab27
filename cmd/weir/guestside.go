package main

import (
	"errors"

	"github.com/nats-io/nats.go"
	"github.com/spf13/cobra"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/events"
)

// identityFlags say whose traffic an adapter carries.
type identityFlags struct {
	corp     string
	guest    adapters.Identity
	failOpen bool
}

func (f *identityFlags) add(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.corp, "corp", "", `the corp of the traffic (default: that of the host's token, or "default")`)
	flags.StringVar(&f.guest.Profile, "profile", events.Default, "the profile of the traffic")
	flags.StringVar(&f.guest.VM, "vm", events.Default, "the VM of the traffic")
	flags.BoolVar(&f.failOpen, "fail-open", false, "admit traffic while the engine cannot be reached")
}

func (f *identityFlags) check() error {
	if err := events.CheckSubjectToken(f.corp); f.corp != "" && err != nil {
		return usageError("--corp %w", err)
	}
	return nil
}

// guestSideFlags are for a command that carries one guest's traffic to an engine
// in another process.
type guestSideFlags struct {
	identityFlags
	nats *busFlags
}

func addGuestSideFlags(cmd *cobra.Command) *guestSideFlags {
	f := &guestSideFlags{nats: addEngineFlags(cmd)}
	f.add(cmd)
	f.nats.addOrigin(cmd)
	return f
}

// gate connects to the engine, and returns the way to disconnect.
func (f *guestSideFlags) gate() (adapters.Gate, func(), error) {
	if err := f.check(); err != nil {
		return adapters.Gate{}, nil, err
	}
	cfg, err := f.nats.find(f.corp, "local")
	if err != nil {
		return adapters.Gate{}, nil, err
	}
	client, err := connectOrKeepTrying(cfg)
	if err != nil {
		return adapters.Gate{}, nil, err
	}
	return adapters.Gate{Engine: client, Guests: f.guest, FailOpen: f.failOpen}, client.Close, nil
}

// connectOrKeepTrying fails for a credential that is refused, but not for a bus
// that is down: that client refuses everything until the bus comes up.
func connectOrKeepTrying(cfg bus.Config) (*bus.Client, error) {
	client, err := bus.Connect(cfg)
	if errors.Is(err, adapters.ErrUnreachable) {
		cfg.Options = append(cfg.Options, nats.RetryOnFailedConnect(true))
		return bus.Connect(cfg)
	}
	return client, explainDenial(err)
}

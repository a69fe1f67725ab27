package cli

import (
	"github.com/spf13/cobra"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/cmd/weir/internal/connect"
	"github.com/weir/weir/cmd/weir/internal/process"
	"github.com/weir/weir/events"
)

// IdentityFlags adds the flags that say whose traffic an adapter carries.
func IdentityFlags(cmd *cobra.Command, who *process.Traffic) {
	flags := cmd.Flags()
	flags.StringVar(&who.Corp, "corp", "", `the corp of the traffic (default: that of the host's token, or "default")`)
	flags.StringVar(&who.Guest.Profile, "profile", events.Default, "the profile of the traffic")
	flags.StringVar(&who.Guest.VM, "vm", events.Default, "the VM of the traffic")
	flags.BoolVar(&who.FailOpen, "fail-open", false, "admit traffic while the engine cannot be reached")
}

// CheckCorp refuses a --corp that cannot be part of a subject.
func CheckCorp(corp string) error {
	if err := events.CheckSubjectToken(corp); corp != "" && err != nil {
		return Usage("--corp %w", err)
	}
	return nil
}

// GuestSide is the flags of a command that carries one guest's traffic to an engine
// in another process.
type GuestSide struct {
	who    process.Traffic
	target *connect.Target
}

// GuestSideFlags adds them.
func GuestSideFlags(cmd *cobra.Command) *GuestSide {
	f := &GuestSide{target: EngineFlags(cmd)}
	IdentityFlags(cmd, &f.who)
	OriginFlag(cmd, f.target)
	return f
}

// Gate connects to the engine, and returns the way to disconnect.
func (f *GuestSide) Gate() (adapters.Gate, func(), error) {
	if err := CheckCorp(f.who.Corp); err != nil {
		return adapters.Gate{}, nil, err
	}
	cfg, err := f.target.Find(f.who.Corp, "local")
	if err != nil {
		return adapters.Gate{}, nil, err
	}
	client, err := connect.OrKeepTrying(cfg)
	if err != nil {
		return adapters.Gate{}, nil, err
	}
	return adapters.Gate{Engine: client, Guests: f.who.Guest, FailOpen: f.who.FailOpen}, client.Close, nil
}

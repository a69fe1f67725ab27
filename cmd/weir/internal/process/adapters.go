package process

import (
	"time"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/adapters/dns"
	"github.com/weir/weir/adapters/guard"
	httpadapter "github.com/weir/weir/adapters/http"
	"github.com/weir/weir/adapters/model"
	"github.com/weir/weir/cmd/weir/internal/connect"
	"github.com/weir/weir/engine/api"
)

// DefaultHoldWait is below the minute after which some agents give a request up.
const DefaultHoldWait = 45 * time.Second

// Traffic says whose traffic the adapters carry.
type Traffic struct {
	Corp  string
	Guest adapters.Identity
	// FailOpen admits it while the engine cannot be reached.
	FailOpen bool
}

// Adapters describes the adapters of a process. Each runs if its Addr is set, and
// is given its gate and log here.
type Adapters struct {
	Traffic
	// GuestsFile tells several guests apart, in place of Guest.
	GuestsFile string
	// InterceptWith is the folder of the authority with which the HTTP proxy opens TLS
	// tunnels. Without one it leaves them closed.
	InterceptWith string
	// HoldWait is how long a model call waits for calls in flight to make room for it.
	HoldWait time.Duration

	DNS   dns.Config
	HTTP  httpadapter.Config
	Model model.Config
	Guard guard.ServerConfig
}

// startAdapters connects the adapters to the bus and opens their listeners.
func (p *Process) startAdapters(cfg Adapters, link bus.Config) error {
	guests, err := p.identifier(cfg)
	if err != nil {
		return err
	}
	link.Corp = cfg.Corp
	client, err := connect.OrKeepTrying(link)
	if err != nil {
		return err
	}
	p.onClose(client.Close)
	p.checks = append(p.checks, api.Check{Name: "adapters", Err: client.Err, Vital: true})
	export(p, client.SettleStats)

	gate := adapters.Gate{Engine: client, Guests: guests, FailOpen: cfg.FailOpen, HoldWait: cfg.HoldWait}
	cfg.DNS.Gate, cfg.DNS.Log = gate, p.log
	if err := p.startDNS(cfg.DNS); err != nil {
		return err
	}
	cfg.Guard.Gate, cfg.Guard.Log, cfg.Guard.Identity = gate, p.log, cfg.Guest
	if err := p.startGuard(cfg.Guard); err != nil {
		return err
	}
	cfg.Model.Gate, cfg.Model.Log = gate, p.log
	if err := p.startModel(cfg.Model); err != nil {
		return err
	}
	cfg.HTTP.Gate, cfg.HTTP.Log, cfg.HTTP.DNSUpstream, cfg.HTTP.Models = gate, p.log, cfg.DNS.Upstream, cfg.Model
	return p.startHTTP(cfg.HTTP, cfg.InterceptWith)
}

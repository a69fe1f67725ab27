package process

import (
	"context"
	"errors"
	"time"

	"github.com/rs/zerolog"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/adapters/dns"
	"github.com/weir/weir/adapters/guard"
	httpadapter "github.com/weir/weir/adapters/http"
	"github.com/weir/weir/adapters/model"
	"github.com/weir/weir/adapters/secrets"
	"github.com/weir/weir/cmd/weir/internal/connect"
	"github.com/weir/weir/cmd/weir/internal/datadir"
	"github.com/weir/weir/cmd/weir/internal/sources"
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
	// Secrets are kept from the guests. Keeper holds them once they are loaded.
	Secrets sources.Secrets
	Keeper  *secrets.Keeper

	DNS   dns.Config
	HTTP  httpadapter.Config
	Model model.Config
	Guard guard.ServerConfig

	callPrefix string
}

// StartAdapters runs adapters alone, on an engine that the caller has joined. Own has
// the addresses of that engine, which no guest may reach.
func StartAdapters(cfg Adapters, eng adapters.Engine, own datadir.Endpoints, log zerolog.Logger) (*Process, error) {
	p := newProcess(log)
	cfg.HTTP.Own = listenersOf(own)
	if err := p.startAdapters(cfg, eng); err != nil {
		return nil, errors.Join(err, p.Stop())
	}
	return p, nil
}

// connectAdapters connects the adapters to the bus and opens their listeners. Then it
// ends the model calls of whichever process had the place before.
func (p *Process) connectAdapters(cfg Adapters, link bus.Config, data, place string) (err error) {
	if !isOff(cfg.HTTP.Addr) || !isOff(cfg.Model.Addr) {
		if cfg.Keeper, err = cfg.Secrets.Load(context.Background(), data); err != nil {
			return err
		}
	}
	for name, placeholder := range cfg.Keeper.Placeholders() {
		p.log.Info().Str("name", name).Str("placeholder", placeholder).Msg("give guests this placeholder in place of the secret")
	}
	link.Corp = cfg.Corp
	client, err := connect.OrKeepTrying(link)
	if err != nil {
		return err
	}
	p.dependOn(client)
	p.checks = append(p.checks, api.Check{Name: "adapters", Err: client.Err, Vital: true})
	export(p, client.SettleStats)
	cfg.callPrefix = callPrefix(place)
	if err = p.startAdapters(cfg, client); err == nil && cfg.callPrefix != "" {
		p.succeed(client, cfg.callPrefix)
	}
	return err
}

func (p *Process) startAdapters(cfg Adapters, eng adapters.Engine) error {
	guests, err := p.identifier(cfg)
	if err != nil {
		return err
	}
	cfg.HTTP.Secrets, cfg.Model.Secrets = cfg.Keeper, cfg.Keeper
	gate := adapters.Gate{Engine: eng, Guests: guests, FailOpen: cfg.FailOpen, HoldWait: cfg.HoldWait, CallPrefix: cfg.callPrefix}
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

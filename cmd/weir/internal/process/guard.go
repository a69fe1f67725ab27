package process

import (
	"fmt"

	"github.com/weir/weir/adapters/guard"
)

func (p *Process) startGuard(cfg guard.ServerConfig) error {
	if isOff(cfg.Addr) {
		return nil
	}
	server, err := guard.Listen(cfg)
	if err != nil {
		return fmt.Errorf("--guard: %w", err)
	}
	p.listening("guard", server)
	export(p, server.Stats)
	if cfg.Upstream == "" && len(cfg.TrustedProxies) == 0 && !cfg.TrustXForwardedFor {
		p.log.Warn().Msg("the forward-auth guard has no --trusted-proxy, so every client counts as the proxy's own address")
	}
	return nil
}

package process

import (
	"fmt"

	"github.com/weir/weir/adapters/model"
)

func (p *Process) startModel(cfg model.Config) error {
	if isOff(cfg.Addr) {
		return nil
	}
	server, err := model.Listen(cfg)
	if err != nil {
		return fmt.Errorf("--model: %w", err)
	}
	p.listening("model", server)
	export(p, server.Stats)
	return nil
}

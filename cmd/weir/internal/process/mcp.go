package process

import (
	"context"

	"github.com/weir/weir/adapters/mcp"
)

// FrontMCP stands in front of a streamable HTTP server until ctx ends.
func FrontMCP(ctx context.Context, cfg mcp.Config) error {
	server, err := mcp.Listen(cfg)
	if err != nil {
		return err
	}
	p := newProcess(cfg.Log)
	p.listening("mcp", server)
	return p.serve(ctx)
}

package http

import (
	"testing"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/bus"
)

func TestANamedUpstreamGetsOnlyTheCallsForItsOwnResourceOrRegion(t *testing.T) {
	var cfg Config
	cfg.Gate, cfg.Models.Upstreams = adapters.Gate{Engine: new(bus.Client)}, map[string]string{
		"azure": "https://ours.openai.azure.com", "bedrock": "https://vpce-1.bedrock-runtime.us-east-1.vpce.amazonaws.com",
		"bedrock-mantle": "https://gateway.test", "openai": "https://eu.api.openai.com",
	}
	m, err := newModels(cfg, nil, nil)
	must(t, err)
	for host, named := range map[string]bool{
		"ours.openai.azure.com": true, "ours.cognitiveservices.azure.com": true, "theirs.openai.azure.com": false,
		"bedrock-runtime.us-east-1.amazonaws.com": true, "bedrock-runtime.eu-west-1.amazonaws.com": false,
		"bedrock-mantle.eu-west-1.api.aws": true, "api.openai.com": true,
	} {
		provider, _ := m.Provider(host)
		if got := m.upstreamFor(provider, target{host: host, port: 443}); (got != nil) != named {
			t.Errorf("a call for %s goes to %v", host, got)
		}
	}
}

package process

import (
	"slices"
	"testing"

	"github.com/weir/weir/cmd/weir/internal/datadir"
)

func TestEveryEndpointIsAnOwnListener(t *testing.T) {
	got := listenersOf(datadir.Endpoints{"api": "[::]:4780", "dns": "127.0.0.1:53", "nats": "nats://127.0.0.1:4722, tls://a.test,b.test:1,wss://c.test,"})
	slices.Sort(got)
	if want := []string{"127.0.0.1:53", "[::]:4722", "[::]:4780", "a.test:4222", "b.test:1", "c.test:443"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

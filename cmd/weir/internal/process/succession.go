package process

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"time"

	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/events"
)

// callPrefix names this process in the ids of its model calls. The place is something
// that one process has at a time, so whoever had it before is gone. Without one there is no prefix.
func callPrefix(place string) string {
	if place == "" {
		return ""
	}
	sum := sha256.Sum256([]byte(place))
	return fmt.Sprintf("%x.%s.", sum[:6], rand.Text()[:8])
}

func onThisMachine(place string) string {
	machine, err := os.Hostname()
	if place == "" || err != nil {
		return ""
	}
	return machine + "\x00" + place
}

// placeOfEngine is the data folder, which an engine locks. In a cluster it is the
// partition, as only the active engine runs adapters.
func placeOfEngine(cfg EngineConfig) string {
	if cfg.Cluster {
		return "partition " + cfg.Target.Bus.Partition
	}
	folder, _ := filepath.Abs(cfg.Target.Data) // Without a working folder there is no place.
	return onThisMachine(folder)
}

// placeOfHost is the host's name and an address that it carries model calls on. A
// port that the system picks is no place.
func placeOfHost(cfg Adapters, link bus.Config) string {
	_, origin, _ := bus.HostOf(link.Token)
	for _, addr := range []string{cfg.Model.Addr, cfg.HTTP.Addr} {
		port := addr
		if _, inAddr, err := net.SplitHostPort(addr); err == nil {
			port = inAddr
		}
		if !isOff(addr) && port != "0" && port != "" {
			return onThisMachine(cmp.Or(origin, link.Origin) + "\x00" + addr)
		}
	}
	return ""
}

// succeed tells the engine that this process has its place, as soon as an engine answers.
func (p *Process) succeed(client *bus.Client, prefix string) {
	told := func(ctx context.Context) bool {
		d, err := client.Decide(ctx, &events.SecurityEvent{
			Type: events.SignalReport, Signal: &events.Signal{Name: events.Succession}, Labels: map[string]string{events.SuccessionLabel: prefix},
		})
		return err == nil && d.Error == ""
	}
	if told(context.Background()) {
		return
	}
	p.background(func(ctx context.Context) {
		for done := false; !done; done = told(ctx) {
			select {
			case <-ctx.Done():
				return
			case <-time.After(time.Second):
			}
		}
	})
}

// Package process assembles a running Weir from plain configuration: an engine with
// its ledger, bus and API, the adapters, or both. It starts the parts in order, joins
// their health and metrics, and stops them. It has no flags and no policy.
package process

import (
	"context"
	"errors"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/rs/zerolog"

	"github.com/weir/weir/cmd/weir/internal/datadir"
	"github.com/weir/weir/engine/api"
)

// Off is the address that disables a listener. So does an empty one.
const Off = "off"

func isOff(addr string) bool { return addr == "" || addr == Off }

// drainTime is how long each listener may take to finish its work at shutdown.
const drainTime = 10 * time.Second

// heapFloor is allocated and never touched, so it takes no memory itself. The collector runs
// when the heap has doubled, which for a small one under load is many times a second.
const heapFloor = 32 << 20

// Process is the parts of a long-running command. They stop in the reverse of
// the order they started in, so each can rely on the earlier ones to the end.
type Process struct {
	log       zerolog.Logger
	metrics   *prometheus.Registry
	endpoints datadir.Endpoints
	checks    []api.Check
	stops     []func(context.Context) error
	// failed has the error that the process cannot go on after.
	failed chan error
}

func newProcess(log zerolog.Logger) *Process {
	p := &Process{log: log, metrics: prometheus.NewRegistry(), endpoints: datadir.Endpoints{}, failed: make(chan error, 1)}
	p.metrics.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return p
}

// Endpoint is the address of a listener, such as "dns", or the URL of the bus for "nats".
func (p *Process) Endpoint(name string) string { return p.endpoints[name] }

func (p *Process) onStop(stop func(context.Context) error) { p.stops = append(p.stops, stop) }

func (p *Process) onClose(closer func()) {
	p.onStop(func(context.Context) error { closer(); return nil })
}

// background runs work until its turn comes to stop.
func (p *Process) background(work func(context.Context)) {
	ctx, cancel := context.WithCancel(context.Background())
	var wg sync.WaitGroup
	wg.Go(func() { work(ctx) })
	p.onClose(func() { cancel(); wg.Wait() })
}

// listener is the shape of every adapter's server.
type listener interface {
	Addr() string
	Shutdown(context.Context) error
}

func (p *Process) listening(name string, l listener) {
	p.endpoints[name] = l.Addr()
	p.onStop(func(ctx context.Context) error {
		if err := l.Shutdown(ctx); err != nil {
			p.log.Warn().Err(err).Str("listener", name).Msg("work in flight was cut short")
		}
		return nil
	})
}

// serve logs where the process listens, and stops it when ctx ends or it fails.
func (p *Process) serve(ctx context.Context) error {
	defer runtime.KeepAlive(make([]byte, heapFloor))
	p.log.Info().Func(func(line *zerolog.Event) {
		for name, addr := range p.endpoints {
			line.Str(name, addr)
		}
	}).Msg("ready")
	select {
	case <-ctx.Done():
		p.log.Info().Msg("stopping")
		return p.Stop()
	case err := <-p.failed:
		p.log.Error().Err(err).Msg("stopping")
		return errors.Join(err, p.Stop())
	}
}

// Stop ends the parts, giving work in flight some time to finish.
func (p *Process) Stop() (err error) {
	for _, stop := range slices.Backward(p.stops) {
		ctx, cancel := context.WithTimeout(context.Background(), drainTime)
		err = errors.Join(err, stop(ctx))
		cancel()
	}
	return err
}

// figures is the shape of every part's Stats, which names its own metrics.
type figures interface {
	Metrics(counter, gauge func(name, help string, value int64))
}

// export serves a part's metrics.
func export[F figures](p *Process, read func() F) {
	p.metrics.MustRegister(prometheus.CollectorFunc(func(out chan<- prometheus.Metric) {
		as := func(kind prometheus.ValueType) func(name, help string, value int64) {
			return func(name, help string, value int64) {
				out <- prometheus.MustNewConstMetric(prometheus.NewDesc(name, help, nil, nil), kind, float64(value))
			}
		}
		read().Metrics(as(prometheus.CounterValue), as(prometheus.GaugeValue))
	}))
}

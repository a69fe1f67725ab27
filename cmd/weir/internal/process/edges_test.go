package process

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	natsserver "github.com/nats-io/nats-server/v2/server"
	"github.com/rs/zerolog"

	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/engine/webhook"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

// site is a NATS server with JetStream, and the processes that a test runs on it.
type site struct {
	*testing.T
	nats *natsserver.Server
}

func newSite(t *testing.T) site {
	t.Parallel()
	s, err := natsserver.NewServer(&natsserver.Options{Host: "127.0.0.1", Port: -1, NoSigs: true, JetStream: true, StoreDir: t.TempDir()})
	at := site{t, s}
	at.must(err)
	s.Start()
	t.Cleanup(s.Shutdown)
	at.until("NATS", func() bool { return s.ReadyForConnections(time.Second) })
	return at
}

func (s site) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s site) until(what string, done func() bool) {
	s.Helper()
	for start := time.Now(); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Since(start) > 2*time.Minute {
			s.Fatalf("gave up waiting for %s", what)
		}
	}
}

func (s site) engine(url string, inCluster bool) EngineConfig {
	cfg := EngineConfig{API: "127.0.0.1:0", Cluster: inCluster, Replicas: 1, JournalBytes: 16 << 20}
	cfg.Target.Data, cfg.Target.Bus.URL = s.TempDir(), url
	path := filepath.Join(s.TempDir(), "rules.yaml")
	s.must(os.WriteFile(path, []byte("rules: [{id: all, event: signal, action: block}]"), 0o600))
	cfg.Rules.Paths = []string{path}
	return cfg
}

// run returns once the process has logged a message.
func (s site) run(message string, process func(context.Context, zerolog.Logger) error) (ended <-chan error, stop func()) {
	ctx, cancel := context.WithCancel(s.Context())
	var seen atomic.Bool
	log := zerolog.New(io.Discard).Hook(zerolog.HookFunc(func(_ *zerolog.Event, _ zerolog.Level, text string) {
		seen.CompareAndSwap(false, text == message)
	}))
	result := make(chan error, 1)
	var wg sync.WaitGroup
	wg.Go(func() { result <- process(ctx, log) })
	stop = func() { cancel(); wg.Wait() }
	s.Cleanup(stop)
	s.until(message, func() bool {
		if len(result) > 0 {
			s.Fatal(<-result)
		}
		return seen.Load()
	})
	return result, stop
}

func serving(cfg EngineConfig) func(context.Context, zerolog.Logger) error {
	return func(ctx context.Context, log zerolog.Logger) error { return Serve(ctx, cfg, log) }
}

// relay stands before NATS, and keeps its clients' connections in order.
func (s site) relay() (url string, clients <-chan net.Conn) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	s.must(err)
	s.Cleanup(func() { _ = listener.Close() })
	accepted := make(chan net.Conn, 16)
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			upstream, err := net.Dial("tcp", s.nats.Addr().String())
			if err != nil {
				return
			}
			accepted <- client
			go func() { _, _ = io.Copy(client, upstream); _ = client.Close() }()
			go func() { _, _ = io.Copy(upstream, client); _ = upstream.Close() }()
		}
	}()
	return "nats://" + listener.Addr().String(), accepted
}

func TestAProcessThatNATSHasGivenUpExitsAndSaysWhy(t *testing.T) {
	for _, role := range []string{"engine", "active", "standby", "host"} {
		t.Run(role, func(t *testing.T) {
			s := newSite(t)
			url, clients := s.relay()
			cfg := s.engine(url, role != "engine")
			message, process := "ready", serving(cfg)
			switch role {
			case "standby":
				s.run("ready", serving(s.engine(s.nats.ClientURL(), true)))
				message = "standing by"
			case "host":
				process = func(ctx context.Context, log zerolog.Logger) error {
					return Host(ctx, HostConfig{Target: cfg.Target, API: cfg.API}, log)
				}
			}
			ended, _ := s.run(message, process)
			_, err := io.WriteString(<-clients, "-ERR 'Something New'\r\n")
			s.must(err)
			s.until("the exit", func() bool { return len(ended) > 0 })
			if err := <-ended; !strings.Contains(fmt.Sprint(err), "Something New") {
				t.Errorf("it ended with %v", err)
			}
		})
	}
}

func TestAStandbyPrunesWhatWasDeliveredAndLaterDeliversTheRest(t *testing.T) {
	s := newSite(t)
	var down atomic.Bool
	delivered := make(chan string, 16)
	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var body struct {
			Data events.Detection `json:"data"`
		}
		if down.Load() || json.UnmarshalRead(r.Body, &body) != nil {
			w.WriteHeader(http.StatusServiceUnavailable)
		} else {
			delivered <- body.Data.VM
		}
	}))
	t.Cleanup(receiver.Close)
	first, second := s.engine(s.nats.ClientURL(), true), s.engine(s.nats.ClientURL(), true)
	first.Webhook, second.Webhook, second.Retention = receiver.URL, receiver.URL, time.Millisecond
	_, stopFirst := s.run("ready", serving(first))
	s.run("standing by", serving(second))
	client, err := bus.Connect(bus.Config{URL: s.nats.ClientURL(), Timeout: time.Minute})
	s.must(err)
	defer client.Close()
	detect := func(vm string) {
		_, err := client.Decide(t.Context(), &events.SecurityEvent{Type: events.SignalReport, VM: vm, Signal: &events.Signal{Name: "n"}})
		s.must(err)
	}
	want := func(vm string) {
		s.until("the delivery of "+vm, func() bool { return len(delivered) > 0 })
		if got := <-delivered; got != vm {
			t.Fatalf("got %s, want %s", got, vm)
		}
	}
	detect("early")
	want("early")
	down.Store(true)
	detect("late")

	reader, err := ledger.OpenReader(second.Target.Data)
	s.must(err)
	defer reader.Close()
	s.until("the standby to prune the first row alone", func() bool {
		rows, err := reader.Changes(t.Context(), ledger.Position{}, 9)
		return err == nil && len(rows) == 1 && rows[0].Detection.VM == "late"
	})
	if at, err := webhook.Cursor(second.Target.Data); err != nil || at.Detections != 1 {
		t.Errorf("the standby's cursor is %v (%v)", at, err)
	}
	stopFirst()
	down.Store(false)
	want("late")
}

// In a cluster the next role listens at the same address.
func TestAStartThatFailsFreesTheAddressOfTheAPI(t *testing.T) {
	s := newSite(t)
	cfg := s.engine(s.nats.ClientURL(), false)
	cfg.Adapters.GuestsFile = filepath.Join(s.TempDir(), "absent.yaml")
	policy, err := loadPolicy(cfg, zerolog.Nop())
	s.must(err)
	failing := &server{Process: newProcess(zerolog.Nop()), cfg: cfg, policy: policy}
	if err := failing.start(); err == nil || failing.Endpoint("api") == "" {
		t.Fatalf("the start should fail once the API listens, and ended in %v", err)
	}
	s.must(failing.Stop())
	again, err := net.Listen("tcp", failing.Endpoint("api"))
	s.must(err)
	s.must(again.Close())
}

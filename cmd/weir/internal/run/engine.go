package run

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/gofrs/flock"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/cmd/weir/internal/connect"
	"github.com/weir/weir/cmd/weir/internal/datadir"
	"github.com/weir/weir/cmd/weir/internal/process"
	"github.com/weir/weir/events"
)

// Files in the data folder. Every run shares the first two locks. An engine that a run
// started stops when it can have the first alone, and the second tells a run that it is the last.
const (
	runsLock, lastLock, startLock = "runs.lock", "runs-last.lock", "runs-start.lock"
	engineLog                     = "engine.log"
)

// WhileRuns ends when no run uses the data folder. New runs then wait for this process to exit.
func WhileRuns(ctx context.Context, data string) context.Context {
	ctx, cancel := context.WithCancel(ctx)
	go func() {
		defer cancel()
		// A bare descriptor is never closed by the collector.
		if fd, err := syscall.Open(filepath.Join(data, runsLock), syscall.O_RDONLY|syscall.O_CLOEXEC, 0); err == nil {
			for errors.Is(syscall.Flock(fd, syscall.LOCK_EX), syscall.EINTR) {
				continue
			}
		}
	}()
	return ctx
}

// engine is a run's hold on the engine that it uses.
type engine struct {
	client         *bus.Client
	link           bus.Config
	data           string
	runs, last, vm *flock.Flock
	// stopWatching is nil until the run is enrolled.
	stopWatching func()
}

func lockIn(data, name string) *flock.Flock {
	return flock.New(filepath.Join(data, name), flock.SetPermissions(0o600))
}

// join connects to the engine of the bus or the data folder, and starts one if the folder has none.
func join(cfg Config) (_ *engine, err error) {
	data, who := cfg.Target.Data, cfg.Adapters.Traffic
	e := &engine{
		data: data, runs: lockIn(data, runsLock), last: lockIn(data, lastLock),
		vm: lockIn(data, fmt.Sprintf("run-%.8x.lock", sha256.Sum256([]byte(who.Corp+"."+who.Guest.VM)))),
	}
	starting := lockIn(data, startLock)
	defer starting.Close()
	if err := starting.Lock(); err != nil {
		return nil, err
	}
	// The end of one run would give the other of its name a fresh budget.
	if free, err := e.vm.TryLock(); err != nil || !free {
		return nil, errors.Join(err, fmt.Errorf("another run is the VM %s; choose another --vm", who.Guest.VM))
	}
	defer func() {
		if err != nil {
			e.leave()
		}
	}()
	if err := errors.Join(e.runs.RLock(), e.last.RLock()); err != nil {
		return nil, err
	}
	switch err := e.connect(cfg); {
	case err != nil && cfg.Target.Bus.URL == "" && (errors.Is(err, errNoEngine) || errors.Is(err, adapters.ErrUnreachable)):
		if err := startEngine(cfg); err != nil {
			return nil, err
		}
		if err := e.connect(cfg); err != nil {
			return nil, err
		}
	case err != nil:
		return nil, err
	default:
		if err := checkPolicy(cfg); err != nil {
			return nil, err
		}
	}
	return e, e.enrol(cfg)
}

var errNoEngine = errors.New("no engine runs on the data folder")

func (e *engine) connect(cfg Config) (err error) {
	if cfg.Target.Bus.URL == "" && datadir.ReadEndpoints(e.data) == nil {
		return errNoEngine
	}
	if e.link, err = cfg.Target.Find(cfg.Adapters.Corp, "run"); err != nil {
		return err
	}
	if e.client, err = bus.Connect(e.link); err != nil {
		return connect.ExplainDenial(err)
	}
	// An engine from before weir run would pass over the labels that carry its flags. It does not know this event.
	guest := cfg.Adapters.Guest
	d, err := e.client.Decide(context.Background(), &events.SecurityEvent{Type: events.NetTransfer, Profile: guest.Profile, VM: guest.VM})
	if err == nil && strings.Contains(d.Error, string(events.NetTransfer)) {
		return errors.New("the engine is of an earlier release, which cannot enforce a run's flags; upgrade it first")
	}
	if err == nil && d.Error != "" {
		return errors.New(d.Error)
	}
	return err
}

// checkPolicy refuses to pass over rules or prices that the running engine does not have.
func checkPolicy(cfg Config) error {
	wanted, running := process.PolicyOf(cfg.Rules, cfg.Prices), datadir.ReadPolicy(cfg.Target.Data)
	if cfg.Target.Bus.URL != "" {
		running = datadir.Policy{}
	}
	sameRules := len(wanted.Rules)+len(wanted.Packs) == 0 || slices.Equal(wanted.Rules, running.Rules) && slices.Equal(wanted.Packs, running.Packs)
	if sameRules && (wanted.Prices == "" || wanted.Prices == running.Prices) {
		return nil
	}
	return errors.New("an engine is running already, with other rules or prices; leave out --rules, --pack and --prices to use its own, or start another with --data")
}

// startEngine starts weir serve in a session of its own, so that it outlives this run if others need it.
func startEngine(cfg Config) error {
	// Their mistakes are best shown here.
	_, _, badRules := cfg.Rules.Load()
	program, err := os.Executable()
	if err := errors.Join(badRules, err); err != nil {
		return err
	}
	data, err := filepath.Abs(cfg.Target.Data)
	if err != nil {
		return err
	}
	policy := process.PolicyOf(cfg.Rules, cfg.Prices)
	args := []string{"serve", "--while-runs", "--data", data, "--bus=0", "--api=0", "--dns=off", "--http=off", "--model=off", "--guard=off", "--record=", "--prices=" + policy.Prices}
	for _, path := range policy.Rules {
		args = append(args, "--rules", path)
	}
	for _, name := range policy.Packs {
		args = append(args, "--pack", name)
	}
	log, err := os.OpenFile(filepath.Join(data, engineLog), os.O_CREATE|os.O_WRONLY|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Stderr, cmd.SysProcAttr = "/", log, &syscall.SysProcAttr{Setsid: true}
	// It must not hold this run's other descriptors, whose readers would wait for it.
	open, _ := os.ReadDir("/dev/fd")
	for _, entry := range open {
		if fd, _ := strconv.Atoi(entry.Name()); fd-2 > len(cmd.ExtraFiles) {
			cmd.ExtraFiles = make([]*os.File, fd-2)
		}
	}
	if cfg.Target.TokenFile != "" {
		link, err := cfg.Target.Find(cfg.Adapters.Corp, "run")
		if err != nil {
			return err
		}
		cmd.Env = append(os.Environ(), "WEIR_TOKEN="+link.Token)
	}
	// An engine that was killed has left its addresses behind.
	stale := datadir.ReadEndpoints(data)
	if err := cmd.Start(); err != nil {
		return err
	}
	exited := make(chan struct{})
	go func() {
		_ = cmd.Wait() // Its log says why.
		close(exited)
	}()
	for {
		if now := datadir.ReadEndpoints(data); now != nil && !maps.Equal(now, stale) {
			return nil
		}
		select {
		case <-exited:
			said, _ := os.ReadFile(log.Name())
			_, why, _ := strings.Cut(string(said), "weir: ")
			return fmt.Errorf("the engine did not start: %s (see %s)", strings.TrimSpace(why), log.Name())
		case <-time.After(2 * time.Millisecond):
		}
	}
}

// leave lets the engine go. The last run waits for one that will now stop, so that the
// ledger is whole when the command returns.
func (e *engine) leave() {
	if e.stopWatching != nil {
		e.stopWatching()
	}
	if e.client != nil {
		e.client.Close()
	}
	// Until this run is enrolled, what the file says is of a killed one.
	if said, _ := os.ReadFile(e.vm.Path()); e.stopWatching != nil || len(said) == 0 {
		_ = os.Remove(e.vm.Path())
	}
	_ = errors.Join(e.vm.Close(), e.last.Unlock())
	isLast, _ := e.last.TryLock()
	_ = errors.Join(e.last.Close(), e.runs.Close())
	const patience = 5 * time.Second
	for began := time.Now(); isLast && datadir.ReadPolicy(e.data).WhileRuns && time.Since(began) < patience; {
		time.Sleep(2 * time.Millisecond)
	}
}

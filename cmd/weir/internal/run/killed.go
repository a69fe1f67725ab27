package run

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/gofrs/flock"

	"github.com/weir/weir/cmd/weir/internal/connect"
	"github.com/weir/weir/events"
)

// enrolment is what a run writes in its VM's lock file. A run that ends removes the
// file, so one that nobody has locked was left by a run that was killed.
type enrolment struct {
	// Bus is empty for the data folder's engine.
	Bus     string `json:"bus"`
	Corp    string `json:"corp"`
	Profile string `json:"profile"`
	VM      string `json:"vm"`
}

// enrol lets other runs end this one's VM, and does the same for them until the run
// leaves. The caller holds the start lock.
func (e *engine) enrol(cfg Config) error {
	who := cfg.Adapters.Traffic
	own := enrolment{connect.WithoutSecrets(cfg.Target.Bus.URL), who.Corp, who.Guest.Profile, who.Guest.VM}
	ctx, cancel := context.WithCancel(context.Background())
	e.endVMOf(ctx, e.vm, own)
	e.endKilledRuns(ctx, own)
	stopped := make(chan struct{})
	e.stopWatching = func() { cancel(); <-stopped }
	go func() {
		defer close(stopped)
		for {
			select {
			case <-ctx.Done():
				return
			case <-time.After(time.Second):
			}
			// A run that is starting must not find its name taken by this look.
			starting := lockIn(e.data, startLock)
			if free, _ := starting.TryLock(); free {
				e.endKilledRuns(ctx, own)
			}
			_ = starting.Close()
		}
	}()
	text, _ := json.Marshal(own) // A name that is not text is one that no engine takes.
	return os.WriteFile(e.vm.Path(), text, 0o600)
}

func (e *engine) endKilledRuns(ctx context.Context, own enrolment) {
	entries, _ := os.ReadDir(e.data)
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), "run-") || filepath.Ext(entry.Name()) != ".lock" {
			continue
		}
		lock := flock.New(filepath.Join(e.data, entry.Name()), flock.SetFlag(os.O_RDONLY))
		if free, _ := lock.TryLock(); free && e.endVMOf(ctx, lock, own) {
			_ = os.Remove(lock.Path())
		}
		_ = lock.Close()
	}
}

// endVMOf sends the vm.end of the killed run whose lock this process holds, if that
// had the same engine and corp. It reports whether the engine has it.
func (e *engine) endVMOf(ctx context.Context, lock *flock.Flock, own enrolment) bool {
	var killed enrolment
	if text, _ := os.ReadFile(lock.Path()); json.Unmarshal(text, &killed) != nil || killed.Bus != own.Bus || killed.Corp != own.Corp {
		return false
	}
	d, err := e.client.Decide(ctx, &events.SecurityEvent{Type: events.VMEnd, Profile: killed.Profile, VM: killed.VM})
	return err == nil && d.Error == ""
}

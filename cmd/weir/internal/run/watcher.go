package run

import (
	"cmp"
	"context"
	"maps"
	"strings"
	"sync"
	"time"

	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/adapters/model"
	"github.com/weir/weir/engine/record"
	"github.com/weir/weir/events"
)

// labelsFor is what the engine's built-in rules read of a run's flags. It decides; the
// run only says what was asked for.
func labelsFor(cfg Config, id string) map[string]string {
	labels := map[string]string{"run": id}
	if cfg.Budget != nil {
		labels["run_budget"] = cfg.Budget.String()
	}
	switch list := strings.Join(cfg.Allow, ","); {
	case cfg.AskUnlisted:
		labels["run_ask"] = cmp.Or(list, "invalid") // No host is below that.
	case list != "":
		labels["run_allow"] = list
	}
	return labels
}

// watcher is the adapters' way to the engine. It labels each event as the run's, and
// notes each outcome for the summary and the recording.
type watcher struct {
	client    *bus.Client
	corp      string
	labels    map[string]string
	providers *model.Proxy
	summary   *summary
	// recorder is nil if nothing is recorded.
	recorder *record.Recorder
	// settling keeps the reports of spend in order.
	settling sync.Mutex
}

// sent returns the event with its labels, and records it.
func (w *watcher) sent(e *events.SecurityEvent) *events.SecurityEvent {
	labelled := *e
	labelled.Labels = maps.Clone(w.labels)
	maps.Copy(labelled.Labels, e.Labels)
	if e.DNS != nil {
		labelled.Labels["provider"], _ = w.providers.Provider(e.DNS.QName)
	}
	if w.recorder != nil {
		w.record(&labelled)
	}
	return &labelled
}

// record keeps the event in the form that an engine would see.
func (w *watcher) record(e *events.SecurityEvent) {
	text, err := e.AppendJSON(nil)
	if err == nil {
		e, err = events.Parse(text)
	}
	if err != nil {
		return
	}
	if e.Time, e.Corp = time.Now().UTC(), w.corp; strings.HasPrefix(e.Credential, events.DigestPrefix) {
		// Only the engine has the key under which a digest is safe to keep.
		e.Credential = ""
	}
	if e.Normalize() == nil {
		w.recorder.Observe(e)
	}
}

func (w *watcher) Decide(ctx context.Context, e *events.SecurityEvent) (events.Decision, error) {
	d, err := w.client.Decide(ctx, w.sent(e))
	if ctx.Err() == nil {
		w.summary.note(e, &d)
	}
	return d, err
}

func (w *watcher) Observe(ctx context.Context, e *events.SecurityEvent) error {
	return w.client.Observe(ctx, w.sent(e))
}

// Settle waits for the answer, which says what the run has spent.
func (w *watcher) Settle(e *events.SecurityEvent) error {
	e = w.sent(e)
	w.settling.Lock()
	defer w.settling.Unlock()
	d, err := w.client.Decide(context.Background(), e)
	if w.summary.note(e, &d); err != nil || d.Error != "" {
		return w.client.Settle(e)
	}
	return nil
}

func (w *watcher) AwaitSettled(ctx context.Context, vm, call string) error {
	return w.client.AwaitSettled(ctx, vm, call)
}

func (w *watcher) WaitForAsk(ctx context.Context, id string) (events.AskState, error) {
	state, err := w.client.WaitForAsk(ctx, id)
	if state.Status == events.AskApproved {
		w.summary.approved(id)
	}
	return state, err
}

func (w *watcher) close() error {
	if w.recorder == nil {
		return nil
	}
	return w.recorder.Close()
}

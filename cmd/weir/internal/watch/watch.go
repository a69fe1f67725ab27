// Package watch keeps what a process has loaded in step with its files.
package watch

import (
	"context"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"

	"github.com/fsnotify/fsnotify"
)

const (
	// settle lets a save of several writes, or of several files, finish.
	settle = 100 * time.Millisecond
	// poll catches what gives no notice: network mounts, and a link's target.
	poll = 2 * time.Second
)

// Watcher watches files and folders, and listens for SIGHUP.
type Watcher struct {
	notices *fsnotify.Watcher // nil when the system has none to give
	hangups chan os.Signal
}

// New starts watching. From now on SIGHUP does not end the process.
func New(paths []string) *Watcher {
	w := &Watcher{hangups: make(chan os.Signal, 1)}
	signal.Notify(w.hangups, syscall.SIGHUP)
	if notices, err := fsnotify.NewWatcher(); err == nil {
		w.notices = notices
		for _, path := range paths {
			// Editors replace a file, so it is the folder that has to be watched.
			if info, err := os.Stat(path); err != nil || !info.IsDir() {
				path = filepath.Dir(path)
			}
			_ = notices.Add(path) // polling covers a failure
		}
	}
	return w
}

// Run calls look whenever something may have changed, until ctx ends. It is for
// look to find out whether anything did, unless asked is set: that is a SIGHUP.
func (w *Watcher) Run(ctx context.Context, look func(asked bool)) {
	var notices <-chan fsnotify.Event
	var failures <-chan error
	if w.notices != nil {
		defer func() { _ = w.notices.Close() }()
		notices, failures = w.notices.Events, w.notices.Errors
	}
	timer, due := time.NewTimer(poll), time.Now().Add(poll)
	defer timer.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-w.hangups:
			look(true)
		case <-failures: //nolint:errcheck // polling covers a failure
		case <-notices:
			// A folder that is never quiet must not put the look off for ever.
			if time.Now().Before(due) {
				timer.Reset(settle)
			}
		case <-timer.C:
			look(false)
			timer.Reset(poll)
			due = time.Now().Add(poll)
		}
	}
}

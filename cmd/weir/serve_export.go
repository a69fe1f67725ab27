package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"

	"github.com/weir/weir/cmd/weir/internal/datadir"
	"github.com/weir/weir/engine/api"
	"github.com/weir/weir/engine/webhook"
	"github.com/weir/weir/ledger"
)

// exportFlags say what leaves the ledger while the engine runs.
type exportFlags struct {
	webhook, secretFile string
	retention           age
}

// age is a flag that takes a span such as 90d. Zero is off.
type age struct {
	text string
	span time.Duration
}

func (a *age) String() string { return a.text }

func (*age) Type() string { return "age" }

func (a *age) Set(text string) error {
	if text == off {
		*a = age{text: off}
		return nil
	}
	span, err := api.ParseSpan(text)
	if errors.Is(err, api.ErrMonths) {
		return err
	}
	if err != nil || span == 0 {
		return errors.New("want an age above zero, such as 12h or 90d, or off")
	}
	*a = age{text, span}
	return nil
}

func addExportFlags(cmd *cobra.Command) *exportFlags {
	f, flags := &exportFlags{retention: age{text: off}}, cmd.Flags()
	flags.StringVar(&f.webhook, "webhook", "", "post each detection and ask to this `URL`, signed")
	flags.StringVar(&f.secretFile, "webhook-secret-file", "", "a `file` with the webhook's secret (default: WEIR_WEBHOOK_SECRET, or one made in --data)")
	flags.Var(&f.retention, "retention", "prune the ledger of what is older than this, such as 90d")
	return f
}

// check is not left to the flag's parser, whose errors quote the value.
func (f *exportFlags) check() error {
	if f.webhook == "" || f.webhook == off {
		f.webhook = ""
	} else if err := webhook.CheckURL(f.webhook); err != nil {
		return usageError("--webhook: %w", err)
	}
	return nil
}

// start needs an open ledger. The webhook is first, so that retention finds its cursor.
func (f *exportFlags) start(p *process, dir string) error {
	if f.webhook != "" {
		if err := f.startWebhook(p, dir); err != nil {
			return err
		}
	}
	if f.retention.span > 0 {
		startRetention(p, dir, f.retention.span)
	}
	return nil
}

func (f *exportFlags) startWebhook(p *process, dir string) error {
	secret, err := f.secret(p, dir)
	if err != nil {
		return fmt.Errorf("cannot get the webhook's secret: %w", err)
	}
	sender, err := webhook.Open(context.Background(), webhook.Config{Dir: dir, URL: f.webhook, Secret: secret, Log: p.log})
	if err != nil {
		return err
	}
	p.onStop(func(context.Context) error { return sender.Close() })
	p.background(sender.Run)
	p.checks = append(p.checks, api.Check{Name: "webhook", Err: sender.Err})
	gauge(p, "weir_webhook_pending", "Detections and asks not yet delivered.", func() int64 { return sender.Stats().Pending })
	gauge(p, "weir_webhook_lag_seconds", "The age of the oldest delivery still to come.", func() int64 { return int64(sender.Stats().Lag / time.Second) })
	count(p, "weir_webhook_delivered_total", "Deliveries that the receiver accepted.", func() int64 { return sender.Stats().Delivered })
	count(p, "weir_webhook_failures_total", "Failed attempts to deliver.", func() int64 { return sender.Stats().Failures })
	count(p, "weir_webhook_skipped_total", "Deliveries given up on.", func() int64 { return sender.Stats().Skipped })
	return nil
}

// secret is that of --webhook-secret-file, WEIR_WEBHOOK_SECRET or the data folder, in that order.
func (f *exportFlags) secret(p *process, dir string) (string, error) {
	if f.secretFile != "" {
		text, err := os.ReadFile(f.secretFile)
		return string(text), err
	}
	if secret := os.Getenv("WEIR_WEBHOOK_SECRET"); secret != "" {
		return secret, nil
	}
	path := filepath.Join(dir, "webhook.secret")
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		text = []byte(webhook.NewSecret() + "\n")
		err = datadir.WriteFile(path, text)
	}
	p.log.Info().Str("file", path).Msg("the webhook signs with the secret in the data folder")
	return string(text), err
}

// startRetention prunes at once, and then every tenth of the span, within bounds.
func startRetention(p *process, dir string, span time.Duration) {
	var failure atomic.Pointer[error]
	var total atomic.Int64
	failure.Store(new(error))
	p.checks = append(p.checks, api.Check{Name: "retention", Err: func() error { return *failure.Load() }})
	count(p, "weir_ledger_pruned_total", "Rows removed by retention.", total.Load)
	p.background(func(ctx context.Context) {
		for ctx.Err() == nil {
			now := time.Now()
			pruned, err := pruneDelivered(ctx, dir, ledger.PruneOptions{Before: now.Add(-span), Now: now, By: "retention"})
			failure.Store(&err)
			total.Add(pruned.Total())
			if err != nil && ctx.Err() == nil {
				p.log.Error().Err(err).Msg("retention has failed")
			}
			if pruned.Unread > 0 {
				p.log.Warn().Int64("rows", pruned.Unread).Msg("retention keeps old rows " + undelivered)
			}
			if pruned.Total() > 0 {
				p.log.Info().Int64("detections", pruned.Detections).Int64("calls", pruned.Calls).
					Int64("asks", pruned.Asks).Int64("actions", pruned.Actions).Msg("ledger pruned")
			}
			select {
			case <-time.After(min(max(span/10, time.Second), time.Hour)):
			case <-ctx.Done():
			}
		}
	})
}

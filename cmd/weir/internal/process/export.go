package process

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/weir/weir/cmd/weir/internal/datadir"
	"github.com/weir/weir/cmd/weir/internal/retention"
	"github.com/weir/weir/engine/api"
	"github.com/weir/weir/engine/record"
	"github.com/weir/weir/engine/webhook"
	"github.com/weir/weir/events"
)

func (s *server) startWebhook() error {
	if s.cfg.Webhook == "" {
		return webhook.Unshare(s.ledger)
	}
	secret, err := s.webhookSecret()
	if err != nil {
		return fmt.Errorf("cannot get the webhook's secret: %w", err)
	}
	cfg := webhook.Config{Dir: s.cfg.Target.Data, URL: s.cfg.Webhook, Secret: secret, Log: s.log}
	if s.term != nil {
		cfg.Shared = s.ledger
	}
	sender, err := webhook.Open(context.Background(), cfg)
	if err != nil {
		return err
	}
	s.onStop(func(context.Context) error { return sender.Close() })
	s.background(sender.Run)
	s.checks = append(s.checks, api.Check{Name: "webhook", Err: sender.Err})
	export(s.Process, sender.Stats)
	return nil
}

// followWebhook keeps a standby's cursor up with the active engine's.
func (p *Process) followWebhook(cfg EngineConfig) {
	if cfg.Webhook != "" {
		p.background(func(ctx context.Context) { webhook.Follow(ctx, cfg.Target.Data, p.log) })
	}
}

// webhookSecret is that of its file, WEIR_WEBHOOK_SECRET or the data folder, in that order.
func (s *server) webhookSecret() (string, error) {
	if s.cfg.WebhookSecretFile != "" {
		text, err := os.ReadFile(s.cfg.WebhookSecretFile)
		return string(text), err
	}
	if secret := os.Getenv("WEIR_WEBHOOK_SECRET"); secret != "" {
		return secret, nil
	}
	path := filepath.Join(s.cfg.Target.Data, "webhook.secret")
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		text = []byte(webhook.NewSecret() + "\n")
		err = datadir.WriteFile(path, text)
	}
	s.log.Info().Str("file", path).Msg("the webhook signs with the secret in the data folder")
	return string(text), err
}

func (p *Process) startRetention(cfg EngineConfig) {
	if cfg.Retention == 0 {
		return
	}
	pruner := &retention.Pruner{Dir: cfg.Target.Data, Keep: cfg.Retention, Clock: cfg.Clock, Webhook: cfg.Webhook != "", Log: p.log}
	p.checks = append(p.checks, api.Check{Name: "retention", Err: pruner.Err})
	export(p, func() *retention.Pruner { return pruner })
	p.background(pruner.Run)
}

// startRecording returns the engine's observer, which is nil if nothing is recorded.
func (s *server) startRecording() (func(*events.SecurityEvent), error) {
	if s.cfg.Record == "" {
		return nil, nil
	}
	r, err := record.Open(record.Config{Dir: s.cfg.Record, MaxBytes: s.cfg.RecordBytes})
	if err != nil {
		return nil, fmt.Errorf("--record: %w", err)
	}
	s.onStop(func(context.Context) error {
		err := r.Close()
		if dropped := r.Stats().Dropped; dropped > 0 {
			s.log.Warn().Int64("dropped", dropped).Msg("the recording has gaps")
		}
		return err
	})
	s.checks = append(s.checks, api.Check{Name: "record", Err: r.Err})
	export(s.Process, r.Stats)
	s.log.Info().Str("folder", s.cfg.Record).Int64("bytes", s.cfg.RecordBytes).Msg("recording events")
	return r.Observe, nil
}

package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/cmd/weir/internal/datadir"
)

const defaultBus = "127.0.0.1:4722"

// busFlags say how to reach a NATS server.
type busFlags struct {
	data   *string
	config bus.Config
}

func addBusFlags(cmd *cobra.Command, natsUsage string) *busFlags {
	f, flags := &busFlags{data: dataFlag(cmd)}, cmd.Flags()
	flags.StringVar(&f.config.URL, "nats", "", natsUsage)
	flags.StringVar(&f.config.CredsFile, "nats-creds", "", "a NATS credentials `file`, in place of the token")
	flags.StringVar(&f.config.TLSCA, "nats-ca", "", "a PEM `file` of the authorities to trust for NATS over TLS")
	flags.StringVar(&f.config.TLSCert, "nats-cert", "", "a client certificate `file` for NATS over TLS")
	flags.StringVar(&f.config.TLSKey, "nats-key", "", "the key `file` of --nats-cert")
	return f
}

// addEngineFlags is for the commands that talk to a running engine.
func addEngineFlags(cmd *cobra.Command) *busFlags {
	return addBusFlags(cmd, "the `URL` of the engine's bus (default: that of the engine running on --data)")
}

// withToken adds the operator token, unless the flags give another credential.
func (f *busFlags) withToken(token string) bus.Config {
	cfg := f.config
	if cfg.CredsFile == "" && !strings.Contains(cfg.URL, "@") {
		cfg.Token = token
	}
	return cfg
}

// connect reaches a running engine as its operator.
func (f *busFlags) connect(corp string) (*bus.Client, error) {
	token, err := datadir.Token(*f.data)
	noToken := errors.Is(err, fs.ErrNotExist)
	if err != nil && !noToken {
		return nil, err
	}
	cfg := f.withToken(token)
	cfg.Corp, cfg.Origin, cfg.Timeout = corp, "cli", 30*time.Second
	cfg.URL = cmp.Or(cfg.URL, datadir.ReadEndpoints(*f.data)["nats"])
	switch {
	case cfg.URL == "" && noToken:
		return nil, fmt.Errorf("no engine has run on %s: start weir serve, or name another with --data or --nats", *f.data)
	case cfg.URL == "off":
		return nil, fmt.Errorf("the engine on %s runs with --bus off, so commands cannot reach it", *f.data)
	}
	cfg.URL = cmp.Or(cfg.URL, "nats://"+defaultBus)
	client, err := bus.Connect(cfg)
	switch {
	case errors.Is(err, bus.ErrDenied):
		return nil, fmt.Errorf("%w (set WEIR_TOKEN, or name the engine's folder with --data)", err)
	case err != nil:
		return nil, fmt.Errorf("%w (is weir serve running?)", err)
	}
	return client, nil
}

// call makes one operator call on a running engine.
func (f *busFlags) call(ctx context.Context, operation string, request, reply any) error {
	client, err := f.connect("")
	if err != nil {
		return err
	}
	defer client.Close()
	return client.Admin(ctx, operation, request, reply)
}

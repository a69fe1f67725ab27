package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/spf13/cobra"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/cmd/weir/internal/datadir"
	"github.com/weir/weir/events"
)

const defaultBus = "127.0.0.1:4722"

// busFlags say how to reach a NATS server.
type busFlags struct {
	data      *string
	tokenFile string
	partition partition
	config    bus.Config
}

func addBusFlags(cmd *cobra.Command, natsUsage string) *busFlags {
	f, flags := &busFlags{data: dataFlag(cmd)}, cmd.Flags()
	flags.StringVar(&f.config.URL, "nats", "", natsUsage)
	flags.Var(&f.partition, "partition", "the engine's partition, where NATS spreads corps over several")
	flags.StringVar(&f.config.CredsFile, "nats-creds", "", "a NATS credentials `file`, in place of the token")
	flags.StringVar(&f.config.TLSCA, "nats-ca", "", "a PEM `file` of the authorities to trust for NATS over TLS")
	flags.StringVar(&f.config.TLSCert, "nats-cert", "", "a client certificate `file` for NATS over TLS")
	flags.StringVar(&f.config.TLSKey, "nats-key", "", "the key `file` of --nats-cert")
	return f
}

// addEngineFlags is for the commands that talk to a running engine.
func addEngineFlags(cmd *cobra.Command) *busFlags {
	f := addBusFlags(cmd, "the `URL` of the engine's bus (default: that of the engine running on --data)")
	cmd.Flags().StringVar(&f.tokenFile, "token-file", "", "a `file` with the token (default: WEIR_TOKEN, or the one in --data)")
	return f
}

// withToken adds the operator token, unless the flags give another credential.
func (f *busFlags) withToken(token string) bus.Config {
	cfg := f.config
	cfg.Partition = string(f.partition)
	if cfg.CredsFile == "" && !strings.Contains(cfg.URL, "@") {
		cfg.Token = token
	}
	return cfg
}

func (f *busFlags) addOrigin(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.config.Origin, "origin", "", "this host's `name` on the bus, if its token does not give one")
}

// hostName is this machine's name as one token of a subject.
func hostName() string {
	name, _ := os.Hostname()
	if name, _, _ = strings.Cut(name, "."); events.CheckSubjectToken(name) != nil {
		return events.Default
	}
	return name
}

// token is that of --token-file, WEIR_TOKEN or the data folder, in that order.
func (f *busFlags) token() (string, error) {
	if f.tokenFile == "" {
		return datadir.Token(*f.data)
	}
	file, err := os.Open(f.tokenFile)
	if err != nil {
		return "", errors.New("--token-file: " + err.Error())
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(events.UTF8(file), 4096))
	return strings.TrimSpace(string(text)), err
}

// find works out how to reach a running engine. The origin is for a sender whose
// token and flags name none.
func (f *busFlags) find(corp, origin string) (bus.Config, error) {
	token, err := f.token()
	noToken := errors.Is(err, fs.ErrNotExist)
	if err != nil && !noToken {
		return bus.Config{}, err
	}
	cfg := f.withToken(token)
	if _, _, isHost := bus.HostOf(cfg.Token); !isHost {
		cfg.Origin = cmp.Or(cfg.Origin, origin)
	}
	local := datadir.ReadEndpoints(*f.data)
	if cfg.URL == "" && cfg.TLSCA == "" && local[busCertificate] != "" {
		cfg.Options = append(cfg.Options, trustEngineOn(*f.data))
	}
	cfg.Corp, cfg.URL = corp, cmp.Or(cfg.URL, local["nats"])
	switch {
	case cfg.URL == "" && noToken:
		return cfg, fmt.Errorf("no engine has run on %s: start weir serve, or name another with --data or --nats", *f.data)
	case cfg.URL == off:
		return cfg, fmt.Errorf("the engine on %s runs with --bus off, so commands cannot reach it", *f.data)
	}
	cfg.URL = cmp.Or(cfg.URL, "nats://"+defaultBus)
	return cfg, nil
}

// connect reaches a running engine for one command.
func (f *busFlags) connect(corp string) (*bus.Client, error) {
	cfg, err := f.find(corp, "cli")
	if err != nil {
		return nil, err
	}
	cfg.Timeout = 30 * time.Second
	client, err := bus.Connect(cfg)
	if errors.Is(err, adapters.ErrUnreachable) {
		return nil, fmt.Errorf("%w (is weir serve running?)", err)
	}
	return client, explainDenial(err)
}

func explainDenial(err error) error {
	switch {
	case errors.Is(err, nats.ErrTLS):
		return fmt.Errorf("%w (give --nats a name that the bus's certificate covers, and its issuer in --nats-ca)", err)
	case errors.Is(err, bus.ErrDenied):
		return fmt.Errorf("%w (set WEIR_TOKEN or --token-file, or name the engine's folder with --data)", err)
	default:
		return err
	}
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

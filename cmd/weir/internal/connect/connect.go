// Package connect finds a running engine from a data folder or a URL, and connects to its bus.
package connect

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/cmd/weir/internal/datadir"
	"github.com/weir/weir/events"
)

// DefaultBus is where an engine's embedded bus listens unless it is told otherwise.
const DefaultBus = "127.0.0.1:4722"

// Target says which engine is meant, and with what credential.
type Target struct {
	// Data is the folder in which a local engine keeps its token and addresses.
	Data      string
	TokenFile string
	// Bus names another NATS server, if it has a URL.
	Bus bus.Config
}

// WithToken adds the operator token, unless the target has another credential.
func (t *Target) WithToken(token string) bus.Config {
	cfg := t.Bus
	if cfg.CredsFile == "" && !strings.Contains(cfg.URL, "@") {
		cfg.Token = token
	}
	return cfg
}

// HostName is this machine's name as one token of a subject.
func HostName() string {
	name, _ := os.Hostname()
	if name, _, _ = strings.Cut(name, "."); events.CheckSubjectToken(name) != nil {
		return events.Default
	}
	return name
}

// token is that of --token-file, WEIR_TOKEN or the data folder, in that order.
func (t *Target) token() (string, error) {
	if t.TokenFile == "" {
		return datadir.Token(t.Data)
	}
	file, err := os.Open(t.TokenFile)
	if err != nil {
		return "", errors.New("--token-file: " + err.Error())
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(events.UTF8(file), 4096))
	return strings.TrimSpace(string(text)), err
}

// Find works out how to reach a running engine. The origin is for a sender whose
// token and flags name none.
func (t *Target) Find(corp, origin string) (bus.Config, error) {
	token, err := t.token()
	noToken := errors.Is(err, fs.ErrNotExist)
	if err != nil && !noToken {
		return bus.Config{}, err
	}
	cfg := t.WithToken(token)
	if _, _, isHost := bus.HostOf(cfg.Token); !isHost {
		cfg.Origin = cmp.Or(cfg.Origin, origin)
	}
	local := datadir.ReadEndpoints(t.Data)
	if cfg.URL == "" && cfg.TLSCA == "" && local[BusCertificate] != "" {
		cfg.Options = append(cfg.Options, trustEngineOn(t.Data))
	}
	cfg.Corp, cfg.URL = corp, cmp.Or(cfg.URL, local["nats"])
	switch {
	case cfg.URL == "" && noToken:
		return cfg, fmt.Errorf("no engine has run on %s: start weir serve, or name another with --data or --nats", t.Data)
	case cfg.URL == "off":
		return cfg, fmt.Errorf("the engine on %s runs with --bus off, so commands cannot reach it", t.Data)
	}
	cfg.URL = cmp.Or(cfg.URL, "nats://"+DefaultBus)
	return cfg, nil
}

// Connect reaches a running engine for one command.
func (t *Target) Connect(corp string) (*bus.Client, error) {
	cfg, err := t.Find(corp, "cli")
	if err != nil {
		return nil, err
	}
	cfg.Timeout = 30 * time.Second
	client, err := bus.Connect(cfg)
	if errors.Is(err, adapters.ErrUnreachable) {
		return nil, fmt.Errorf("%w (is weir serve running?)", err)
	}
	return client, ExplainDenial(err)
}

// ExplainDenial adds advice to a refusal by the bus.
func ExplainDenial(err error) error {
	switch {
	case errors.Is(err, nats.ErrTLS):
		return fmt.Errorf("%w (give --nats a name that the bus's certificate covers, and its issuer in --nats-ca)", err)
	case errors.Is(err, bus.ErrDenied):
		return fmt.Errorf("%w (set WEIR_TOKEN or --token-file, or name the engine's folder with --data)", err)
	default:
		return err
	}
}

// Call makes one operator call on a running engine.
func (t *Target) Call(ctx context.Context, operation string, request, reply any) error {
	client, err := t.Connect("")
	if err != nil {
		return err
	}
	defer client.Close()
	return client.Admin(ctx, operation, request, reply)
}

// OrKeepTrying fails for a credential that is refused, but not for a bus
// that is down: that client refuses everything until the bus comes up.
func OrKeepTrying(cfg bus.Config) (*bus.Client, error) {
	client, err := bus.Connect(cfg)
	if errors.Is(err, adapters.ErrUnreachable) {
		cfg.Options = append(cfg.Options, nats.RetryOnFailedConnect(true))
		return bus.Connect(cfg)
	}
	return client, ExplainDenial(err)
}

// WithoutSecrets takes the user and password out of a list of URLs.
func WithoutSecrets(urls string) string {
	list := strings.Split(urls, ",")
	for i, text := range list {
		if u, err := url.Parse(strings.TrimSpace(text)); err == nil && u.User != nil {
			u.User = nil
			list[i] = u.String()
		} else {
			list[i] = text[strings.LastIndex(text, "@")+1:]
		}
	}
	return strings.Join(list, ",")
}

// Package run is weir run: it confines one command, puts the adapters at its only way
// out, and joins them to an engine, which it starts if none runs.
package run

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/bus"
	httpadapter "github.com/weir/weir/adapters/http"
	"github.com/weir/weir/adapters/model"
	"github.com/weir/weir/cmd/weir/internal/confine"
	"github.com/weir/weir/cmd/weir/internal/connect"
	"github.com/weir/weir/cmd/weir/internal/datadir"
	"github.com/weir/weir/cmd/weir/internal/process"
	"github.com/weir/weir/cmd/weir/internal/sources"
	"github.com/weir/weir/engine/record"
	"github.com/weir/weir/events"
)

// Config describes one run.
type Config struct {
	Command []string
	Target  connect.Target
	// Rules and Prices are for an engine that the run starts.
	Rules  sources.Rules
	Prices sources.Prices
	// Adapters needs no addresses. Its guest's VM may be empty.
	Adapters process.Adapters

	// Budget is nil for none.
	Budget *events.USD
	// Allow lists the only domains in reach, beside model providers, if it has any.
	Allow       []string
	AskUnlisted bool
	Record      string
	// Sockets are the host's Unix sockets that the command may use.
	Sockets []string
	// Unconfined only sets the command's variables.
	Unconfined bool
}

// guest is a command that is ready to start, with the listeners that it will reach.
type guest interface {
	Run(command, env []string) (confine.Status, error)
	Close()
}

// Run returns the command's status, which is zero with an error if it was never tried.
// It writes a line to notes at the start, and a summary at the end.
func Run(ctx context.Context, cfg Config, notes io.Writer) (status confine.Status, err error) {
	// A note that nobody reads must not end the run. Ignoring the signal would be inherited.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	id := strings.ToLower(rand.Text()[:8])
	if cfg.Adapters.Guest.VM == "" {
		name := filepath.Base(cfg.Command[0])
		cfg.Adapters.Guest.VM = strings.ToValidUTF8(name[:min(len(name), 64)], "") + "-" + id
	}
	if err := os.MkdirAll(cfg.Target.Data, 0o700); err != nil {
		return status, fmt.Errorf("cannot make the data folder (%w); name another with --data", err)
	}
	if cfg.Adapters.Keeper, err = cfg.Adapters.Secrets.Load(ctx, cfg.Target.Data); err != nil {
		return status, err
	}
	eng, err := join(cfg)
	if err != nil {
		return status, err
	}
	defer eng.leave()
	w, err := newWatcher(cfg, id, eng.client)
	if err != nil {
		return status, err
	}
	defer func() { err = errors.Join(err, w.close()) }()
	if cfg.Adapters.HTTP.CA, err = httpadapter.OpenCA(cfg.Target.Data); err != nil {
		return status, err
	}
	g, doors, trust, err := open(cfg)
	if err != nil {
		return status, err
	}
	defer g.Close()
	p, err := startAdapters(cfg, doors, w, eng.link)
	if err != nil {
		return status, err
	}

	fmt.Fprintln(notes, opening(cfg, doors.EveryPort))
	command := make([]string, len(cfg.Command))
	for i, word := range cfg.Command {
		command[i] = cfg.Adapters.Keeper.Mask(word)
	}
	status, err = g.Run(command, environment(cfg, doors.Proxy.Addr().String(), trust))
	err = errors.Join(err, p.Stop())
	_, _ = w.Decide(context.WithoutCancel(ctx), &events.SecurityEvent{Type: events.VMEnd, Profile: cfg.Adapters.Guest.Profile, VM: cfg.Adapters.Guest.VM})
	w.summary.write(notes, cfg)
	return status, err
}

// open returns the guest with its doors, and the file of the authorities that it is to trust.
func open(cfg Config) (_ guest, _ confine.Doors, trust string, err error) {
	bundle, systemBundles := authorities(cfg.Adapters.HTTP.CA.PEM())
	if cfg.Unconfined {
		return openUnconfined(bundle)
	}
	spec := confine.Spec{
		Ports: []uint16{22, 80, 443}, Sockets: cfg.Sockets,
		Files:   map[string][]byte{"ca.pem": bundle, "resolv.conf": []byte("nameserver 127.0.0.1\noptions edns0\n"), "hosts": hostsFile(), "nsswitch.conf": nameServices()},
		Replace: map[string]string{"/etc/resolv.conf": "resolv.conf", "/etc/hosts": "hosts", "/etc/nsswitch.conf": "nsswitch.conf"},
	}
	for _, path := range systemBundles {
		spec.Replace[path] = "ca.pem"
	}
	for _, place := range cfg.Adapters.HTTP.AllowTCP {
		port, _ := strconv.ParseUint(place[strings.LastIndexByte(place, ':')+1:], 10, 16) // The adapter checks it.
		if port != 0 && port != 53 && !slices.Contains(spec.Ports, uint16(port)) {
			spec.Ports = append(spec.Ports, uint16(port))
		}
	}
	policy, link := datadir.ReadPolicy(cfg.Target.Data), cfg.Target.Bus
	program, _ := os.Executable()
	// Through a control group, the command could freeze or kill Weir.
	spec.ReadOnly = append(withEntries(slices.Concat(policy.Rules, cfg.Rules.Paths)), policy.Prices, cfg.Prices.Overrides, program, "/sys/fs/cgroup")
	spec.Hidden = slices.Concat(policy.Private, withOwnFolders(slices.Collect(maps.Values(cfg.Adapters.Secrets.Files))),
		[]string{cfg.Target.Data, datadir.Default(), cfg.Record, cfg.Target.TokenFile, link.CredsFile, link.TLSKey})
	g, err := confine.Open(spec)
	if err != nil {
		return nil, confine.Doors{}, "", fmt.Errorf("%w\n--unconfined runs it with proxy variables alone, which it can ignore", err)
	}
	return g, g.Doors, filepath.Join(confine.Folder, "ca.pem"), nil
}

// withOwnFolders adds each folder that has nothing but these files, so that their
// replacements are hidden from the start. Kubernetes keeps those in entries named "..*".
func withOwnFolders(files []string) []string {
	for i := range files {
		files[i], _ = filepath.Abs(files[i])
	}
	paths := slices.Clone(files)
	work, _ := os.Getwd()
	for _, file := range files {
		folder := filepath.Dir(file)
		entries, err := os.ReadDir(folder)
		shared := slices.ContainsFunc(entries, func(entry os.DirEntry) bool {
			return !strings.HasPrefix(entry.Name(), "..") && !slices.Contains(files, filepath.Join(folder, entry.Name()))
		})
		if err == nil && !shared && !slices.Contains([]string{work, os.TempDir(), os.Getenv("HOME")}, folder) {
			paths = append(paths, folder)
		}
	}
	return paths
}

// checkBudget refuses a budget that the command's model calls would pass by.
func checkBudget(cfg Config, providers *model.Proxy) error {
	hosts := sources.BaseURLs()
	for _, variable := range slices.Sorted(maps.Keys(hosts)) {
		host := hosts[variable]
		// The command's loopback is its own.
		if _, known := providers.Provider(host); cfg.Budget != nil && !known && host != "localhost" && !net.ParseIP(host).IsLoopback() {
			name, _, _ := strings.Cut(strings.ToLower(strings.TrimPrefix(variable, "GOOGLE_")), "_")
			return fmt.Errorf("--budget cannot count calls to %s, which is no known provider; add --model-upstream %s=$%s, or unset that variable", host, name, variable)
		}
	}
	return nil
}

// withEntries adds the links in each folder, which may lead out of it.
func withEntries(paths []string) []string {
	for _, folder := range slices.Clone(paths) {
		entries, _ := os.ReadDir(folder) // A file has none.
		for _, entry := range entries {
			if entry.Type()&os.ModeSymlink != 0 {
				paths = append(paths, filepath.Join(folder, entry.Name()))
			}
		}
	}
	return paths
}

func startAdapters(cfg Config, doors confine.Doors, w *watcher, link bus.Config) (*process.Process, error) {
	a, book := cfg.Adapters, newAddressBook()
	a.HTTP.Listener, a.HTTP.Direct, a.HTTP.NameOf = doors.Proxy, doors.Direct, book.nameOf
	a.DNS.UDP, a.DNS.TCP, a.DNS.Assign = doors.DNSUDP, doors.DNSTCP, book.assign
	a.DNS.Unchecked = func(name string) bool {
		_, isProvider := w.providers.Provider(name)
		// The proxy may find these where the resolver does not, and the last must not reach it yet.
		return isProvider || !strings.Contains(name, ".") || a.HTTP.Proxy.For(net.JoinHostPort(name, "443")) != nil || cfg.AskUnlisted
	}
	own := datadir.Endpoints{}
	maps.Copy(own, datadir.ReadEndpoints(cfg.Target.Data))
	own["nats"] = connect.WithoutSecrets(link.URL)
	delete(own, connect.BusCertificate)
	return process.StartAdapters(a, w, own, w.summary.logger())
}

func newWatcher(cfg Config, id string, client *bus.Client) (w *watcher, err error) {
	w = &watcher{client: client, corp: cfg.Adapters.Corp, labels: labelsFor(cfg, id), summary: newSummary()}
	// It is asked only which hosts are providers'.
	if w.providers, err = model.NewProxy(model.Config{Upstreams: cfg.Adapters.Model.Upstreams, Gate: adapters.Gate{Engine: client}}); err != nil {
		return nil, err
	}
	if err := checkBudget(cfg, w.providers); err != nil {
		return nil, err
	}
	if cfg.Record != "" {
		if w.recorder, err = record.Open(record.Config{Dir: cfg.Record, MaxBytes: process.DefaultRecordBytes}); err != nil {
			return nil, fmt.Errorf("--record: %w", err)
		}
	}
	return w, nil
}

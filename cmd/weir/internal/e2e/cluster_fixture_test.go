package e2e

import (
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	natsserver "github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/events"
)

// runNATS is nats-server -c FILE, with a line in the log when it is ready.
func runNATS() {
	options, err := natsserver.ProcessConfigFile(os.Args[1])
	var s *natsserver.Server
	if err == nil {
		s, err = natsserver.NewServer(options)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	s.Start()
	s.ReadyForConnections(patience)
	fmt.Fprintln(os.Stderr, `{"message":"ready"}`)
	s.WaitForShutdown()
}

var clusters atomic.Int64

// natsCluster is three NATS processes on the configuration in the docs.
type natsCluster struct {
	*site
	nodes       map[string]*daemon
	client      []string
	peer        []string
	operatorURL string
	js          jetstream.JetStream
}

func newNATSCluster(t testing.TB, rules string) *natsCluster {
	c := &natsCluster{site: newSite(t, rules), nodes: map[string]*daemon{}}
	c.env = append(c.env, "WEIR_TOKEN=operator-token")
	c.must(os.Mkdir(c.path("data"), 0o700))
	c.write("data/token", "operator-token") // where the tests' API calls look for it
	// Servers must know each other's ports in advance. On an address of this cluster's
	// own, nothing else takes a port between choosing it and using it.
	host := fmt.Sprintf("127.77.%d.%d", os.Getpid()%256, clusters.Add(1))
	var probes []net.Listener
	for range 6 {
		probe, err := net.Listen("tcp", host+":0")
		if err != nil {
			t.Skipf("this system has only one loopback address: %v", err)
		}
		probes = append(probes, probe)
	}
	for i := range 3 {
		c.client, c.peer = append(c.client, probes[i].Addr().String()), append(c.peer, probes[3+i].Addr().String())
		probes[i].Close()
		probes[3+i].Close()
	}
	c.operatorURL = c.url("operator:operator-token")
	for i := range 3 {
		c.startNode(fmt.Sprint("n", i))
	}
	return c
}

func (c *natsCluster) url(login string) string {
	return "nats://" + login + "@" + strings.Join(c.client, ",nats://"+login+"@")
}

func (c *natsCluster) startNode(name string) {
	config, err := filepath.Abs("../../../../docs/guides/nats.conf")
	c.must(err)
	i, own := int(name[1]-'0'), *c.site
	own.env = append(slices.Clone(c.env), "NODE="+name, fmt.Sprintf("LISTEN=%q", c.client[i]), fmt.Sprintf("PEER=%q", c.peer[i]),
		fmt.Sprintf("STORE=%q", c.path(name)), `ROUTES=["nats://`+strings.Join(c.peer, `","nats://`)+`"]`, "HOST_PASSWORD=host-password")
	c.nodes[name] = own.launch("test-nats", config)
	c.nodes[name].await("ready")
}

// engine starts an engine and returns once it stands by, which all do at first.
func (c *natsCluster) engine(data, partition string, args ...string) *daemon {
	d := c.launch("weir", slices.Concat([]string{"serve", "--cluster", "--nats", c.operatorURL, "--partition", partition, "--data", data, "--api", "0"}, noAdapters, args)...)
	d.await(`"message":"standing by"`)
	return d
}

// pair starts an active engine and its standby. Decide has whichever is active decide a
// host's event, and returns the decision as JSON.
func (c *natsCluster) pair() (active, standby *daemon, decide func(event string) string) {
	part := c.partitionOf("acme")
	active = c.engine("a", part)
	active.await(`"message":"ready"`)
	standby, client := c.engine("b", part), c.connect("host-1:host-password", "acme", "host-1")
	standby.await("the counters are in memory")
	return active, standby, func(event string) string {
		var ev events.SecurityEvent
		c.must(json.Unmarshal([]byte(event), &ev))
		var d events.Decision
		c.until("a decision", func() bool {
			decisions, err := client.DecideBatch(c.t.Context(), []*events.SecurityEvent{&ev})
			if err == nil {
				d = decisions[0]
			}
			return err == nil && d.Error == ""
		})
		return string(d.AppendJSON(nil))
	}
}

func (c *natsCluster) connect(login, corp, origin string) *bus.Client {
	client, err := bus.Connect(bus.Config{URL: c.url(login), Corp: corp, Origin: origin, Timeout: time.Second})
	c.must(err)
	c.t.Cleanup(client.Close)
	return client
}

// partitionOf asks NATS where it sends a corp's events.
func (c *natsCluster) partitionOf(corp string) string {
	conn := c.connect("operator:operator-token", corp, "probe").Conn()
	sub, err := conn.SubscribeSync("weir.v1.part.*.wait." + corp + ".probe")
	c.must(err)
	defer func() { c.must(sub.Unsubscribe()) }()
	c.must(conn.Publish("weir.v1.wait."+corp+".probe", []byte("{}")))
	msg, err := sub.NextMsg(patience)
	c.must(err)
	return strings.Split(msg.Subject, ".")[3]
}

// stream waits until a stream has a leader, and this many current replicas beside it.
func (c *natsCluster) stream(name string, replicas int) (info *jetstream.StreamInfo) {
	if c.js == nil {
		var err error
		c.js, err = jetstream.New(c.connect("operator:operator-token", events.Default, "probe").Conn())
		c.must(err)
	}
	c.until("the replicas of "+name, func() bool {
		ctx, cancel := context.WithTimeout(c.t.Context(), time.Second)
		defer cancel()
		stream, err := c.js.Stream(ctx, name)
		if err != nil {
			return false
		}
		info = stream.CachedInfo()
		current := slices.DeleteFunc(slices.Clone(info.Cluster.Replicas), func(peer *jetstream.PeerInfo) bool { return !peer.Current })
		return info.Cluster.Leader != "" && len(current) >= replicas
	})
	return info
}

// elected waits for the streams that a partition writes to, and returns two leaders.
func (c *natsCluster) elected(partition string, replicas int) (journal, spare string) {
	c.stream("KV_weir-leases", replicas)
	return c.stream("weir-journal-"+partition, replicas).Cluster.Leader, c.stream("weir-spare-"+partition, replicas).Cluster.Leader
}

// leaders waits for the cluster to be whole again, and names its servers by what they lead.
func (c *natsCluster) leaders(partition string) map[string]string {
	var journal, spare string
	c.until("the spare to be led by a server of its own", func() bool {
		journal, spare = c.elected(partition, 2)
		return journal != spare
	})
	roles := map[string]string{"the journal": journal, "the spare": spare}
	for name := range c.nodes {
		if name != journal && name != spare {
			roles["neither"] = name
		}
	}
	return roles
}

func (c *natsCluster) untilAReplicaIsSilentFor(d time.Duration, partition string) {
	c.until("a replica to be missed", func() bool {
		backOff()
		// One that a new leader has never heard from has no time at all.
		return slices.ContainsFunc(c.stream("weir-journal-"+partition, 1).Cluster.Replicas, func(peer *jetstream.PeerInfo) bool {
			return peer.Active > d || peer.Active == 0 && !peer.Current
		})
	})
}

func (d *daemon) isActive() bool {
	log := d.log()
	return strings.LastIndex(log, `"message":"ready"`) > strings.LastIndex(log, `"message":"standing by"`)
}

// useLatestAddresses is for an active engine, which listens anew for each term.
func (d *daemon) useLatestAddresses() {
	for line := range strings.Lines(d.log()) {
		if strings.Contains(line, `"message":"ready"`) {
			d.must(json.Unmarshal([]byte(line), &d.addrs))
		}
	}
}

package cluster

import (
	"context"
	"crypto/rand"
	"errors"
	"flag"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/rs/zerolog"

	"github.com/weir/weir/ledger"
)

// These tests mostly wait for leases and timeouts, so more can run at once than
// there are cores. -parallel still overrides it.
func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "8")
	m.Run()
}

// patience bounds a wait that is expected to end at once.
const patience = 2 * time.Minute

// rig is one NATS server, whose streams can be made to stop taking writes.
type rig struct {
	*testing.T
	conn *nats.Conn
	// admin is a node that never runs.
	admin *Node
}

func newRig(t *testing.T) *rig {
	r := limitedRig(t, 0, 0)
	r.admin = r.join(t.TempDir())
	return r
}

// limitedRig has no admin yet. Zero leaves a limit at the server's default.
func limitedRig(t *testing.T, maxPayload int32, maxFile int64) *rig {
	t.Parallel()
	r := &rig{T: t}
	s, err := server.NewServer(&server.Options{DontListen: true, JetStream: true, StoreDir: t.TempDir(), NoSigs: true, MaxPayload: maxPayload})
	r.must(err)
	s.Start()
	t.Cleanup(s.WaitForShutdown)
	t.Cleanup(s.Shutdown)
	s.ReadyForConnections(patience)
	if maxFile > 0 {
		r.must(s.GlobalAccount().UpdateJetStreamLimits(map[string]server.JetStreamAccountLimits{
			"": {MaxStore: maxFile, MaxMemory: -1, MaxStreams: -1, MaxConsumers: -1, MaxAckPending: -1},
		}))
	}
	r.conn, err = nats.Connect("", nats.InProcessServer(s))
	r.must(err)
	t.Cleanup(r.conn.Close)
	return r
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) until(what string, done func() bool) {
	r.Helper()
	ctx, cancel := context.WithTimeout(r.Context(), patience)
	defer cancel()
	for !done() {
		if pause(ctx, 5*time.Millisecond) != nil {
			r.Fatal("gave up waiting for " + what)
		}
	}
}

func (r *rig) join(data string) *Node {
	n, err := Join(r.Context(), Config{Conn: r.conn, Replicas: 1, Data: data, Log: zerolog.Nop()})
	r.must(err)
	return n
}

// listen makes a stream take writes, or leave them unanswered as one with no leader does.
func (r *rig) listen(s stream, on bool) {
	config := s.handle.CachedInfo().Config
	if config.Subjects = []string{s.subject}; !on {
		config.Subjects[0] += ".off"
	}
	_, err := s.js.UpdateStream(r.Context(), config)
	r.must(err)
}

// active is an engine that has fenced the journal.
type active struct {
	*Term
	ledger *ledger.Ledger
}

func (r *rig) follower(data string) *follower {
	f := &follower{Node: r.join(data)}
	var err error
	f.ledger, err = ledger.Open(data, ledger.Options{})
	r.must(err)
	r.Cleanup(func() { r.must(f.ledger.Close()) })
	r.must(f.loadPosition(r.Context()))
	return f
}

// usurp fences the journal without the lease, so that the former engine learns of it
// as one that was paused does: from the streams.
func (r *rig) usurp(f *follower) (a active, err error) {
	a.Term = f.newTerm(rand.Text(), time.Now())
	r.until("the fence", func() bool {
		if err = f.catchUp(r.Context()); err == nil {
			err = f.fence(r.Context(), a.Term)
		}
		_, passing := errors.AsType[transient](err)
		return !passing
	})
	r.must(f.ledger.Close())
	if err != nil {
		return active{}, err
	}
	a.ledger, err = ledger.Open(f.cfg.Data, ledger.Options{Replicate: a.Replicate})
	r.must(err)
	r.Cleanup(a.crash)
	return a, nil
}

// refuses checks that the node on a folder stops, with this in its error.
func (r *rig) refuses(data, want string) {
	r.Helper()
	if _, err := r.usurp(r.follower(data)); !strings.Contains(fmt.Sprint(err), want) {
		r.Errorf("taking over ended in %v, want %q", err, want)
	}
}

func (r *rig) takeOver(data string) active {
	r.Helper()
	a, err := r.usurp(r.follower(data))
	r.must(err)
	return a
}

// crash ends the term first, so that nothing more is written.
func (a active) crash() {
	a.End()
	_ = a.ledger.Close() // it reports what was never acknowledged
}

func (a active) commit(name string) error {
	return a.write(ledger.Entry{Actions: []ledger.Action{{Time: time.Now(), By: "test", Action: name}}})
}

// write appends once. An entry that fails stays queued, and an empty one waits for it.
func (a active) write(e ledger.Entry) error {
	return patiently(func() error {
		defer func() { e = ledger.Entry{} }()
		return a.ledger.Append(e).Wait()
	})
}

func (r *rig) catchUp(f *follower) {
	r.Helper()
	r.must(patiently(func() error { return f.catchUp(r.Context()) }))
}

// patiently repeats what timed out. The server is made to fail in other ways, so that
// only says that the machine is busy.
func patiently(try func() error) error {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	for {
		if err := try(); !errors.Is(err, context.DeadlineExceeded) || pause(ctx, pollEvery) != nil {
			return err
		}
	}
}

// commits lists what a data folder holds, in order.
func (r *rig) commits(data string) (names []string) {
	reader, err := ledger.OpenReader(data)
	r.must(err)
	defer reader.Close()
	cursor, err := reader.Actions(r.Context(), ledger.ActionFilter{})
	r.must(err)
	for action, err := range cursor.All(r.Context()) {
		r.must(err)
		names = append(names, action.Action)
	}
	return names
}

func (r *rig) holds(data string, want ...string) {
	r.Helper()
	if got := r.commits(data); !slices.Equal(got, want) {
		r.Errorf("the ledger holds %q, want %q", got, want)
	}
}

func counter(key string) ledger.Entry {
	return ledger.Entry{State: []ledger.State{{Kind: "counter", Key: []byte(key), Value: []byte("1")}}}
}

// withACounter makes the data folder of an engine that has served alone.
func (r *rig) withACounter() string {
	data := r.TempDir()
	l, err := ledger.Open(data, ledger.Options{})
	r.must(err)
	r.must(errors.Join(l.Append(counter("spend")).Wait(), l.Close()))
	return data
}

func (r *rig) hasCounters(data string, want int) {
	r.Helper()
	got := 0
	r.must(r.join(data).eachState(r.Context(), func(piece ledger.State) bool {
		if piece.Kind == "counter" {
			got++
		}
		return true
	}))
	if got != want {
		r.Errorf("the ledger has %d counters, want %d", got, want)
	}
}

// flaky is JetStream over a bad link.
type flaky struct {
	jetstream.JetStream
	// deaf loses every answer about messages, and blind those about streams.
	deaf, blind atomic.Bool
	// stale is given once, as by a leader that has just woken.
	stale atomic.Pointer[jetstream.Stream]
}

func (f *flaky) PublishMsg(ctx context.Context, msg *nats.Msg, options ...jetstream.PublishOpt) (*jetstream.PubAck, error) {
	ack, err := f.JetStream.PublishMsg(ctx, msg, options...)
	if f.deaf.Load() {
		return nil, nats.ErrTimeout
	}
	return ack, err
}

func (f *flaky) Stream(ctx context.Context, name string) (jetstream.Stream, error) {
	if f.blind.Load() {
		return nil, nats.ErrTimeout
	}
	if old := f.stale.Swap(nil); old != nil {
		return *old, nil
	}
	return f.JetStream.Stream(ctx, name)
}

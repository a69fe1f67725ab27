package cluster

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/rs/zerolog"

	"github.com/weir/weir/ledger"
)

// rig is one NATS server, whose streams can be made to stop taking writes.
type rig struct {
	*testing.T
	conn *nats.Conn
	// admin is a node that never runs.
	admin *Node
}

func newRig(t *testing.T) *rig {
	t.Parallel()
	r := &rig{T: t}
	s, err := server.NewServer(&server.Options{DontListen: true, JetStream: true, StoreDir: t.TempDir(), NoSigs: true})
	r.must(err)
	s.Start()
	t.Cleanup(s.WaitForShutdown)
	t.Cleanup(s.Shutdown)
	s.ReadyForConnections(time.Minute)
	r.conn, err = nats.Connect("", nats.InProcessServer(s))
	r.must(err)
	t.Cleanup(r.conn.Close)
	r.admin = r.join(t.TempDir())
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
	ctx, cancel := context.WithTimeout(r.Context(), time.Minute)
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

// usurp fences the journal without the lease, so that the former engine learns of it
// as one that was paused does: from its own writes.
func (r *rig) usurp(data string) (active, error) {
	f := &follower{Node: r.join(data)}
	var err error
	f.ledger, err = ledger.Open(data, ledger.Options{})
	r.must(err)
	r.must(f.loadPosition(r.Context()))
	term := f.newTerm(rand.Text(), time.Now())
	r.until("the fence", func() bool {
		if err = f.catchUp(r.Context()); err == nil {
			err = f.fence(r.Context(), term)
		}
		_, passing := errors.AsType[transient](err)
		return !passing
	})
	r.must(f.ledger.Close())
	if err != nil {
		return active{}, err
	}
	a := active{Term: term}
	a.ledger, err = ledger.Open(data, ledger.Options{Replicate: term.Replicate})
	r.must(err)
	r.Cleanup(a.crash)
	return a, nil
}

func (r *rig) takeOver(data string) active {
	r.Helper()
	a, err := r.usurp(data)
	r.must(err)
	return a
}

// crash ends the term first, so that nothing more is written.
func (a active) crash() {
	a.End()
	_ = a.ledger.Close() // it reports what was never acknowledged
}

func (a active) commit(name string) error {
	return a.ledger.Append(ledger.Entry{Actions: []ledger.Action{{Time: time.Now(), By: "test", Action: name}}}).Wait()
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

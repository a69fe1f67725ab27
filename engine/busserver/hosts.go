package busserver

import (
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/weir/weir/events"
	"github.com/weir/weir/events/subjects"
	"github.com/weir/weir/ledger"
)

const hostState = "host"

// Host is a sandbox host with a credential of its own on the embedded bus.
type Host struct {
	Corp string `json:"corp"`
	// Name is the origin of its events.
	Name string `json:"name"`
	// Watch lets it read its corp's detections too.
	Watch bool      `json:"watch,omitzero"`
	Added time.Time `json:"added,omitzero"`
	By    string    `json:"by,omitempty"`
	// Connections is how many it has now.
	Connections int `json:"connections"`
	// Token is only in the answer to [Hosts.Add]. What is kept is its hash.
	Token string `json:"token,omitempty"`
}

func (h Host) subject() string { return h.Corp + "." + h.Name }

func (h Host) inboxPrefix() string { return nats.InboxPrefix + h.subject() + "." }

type savedHost struct {
	Host   Host              `json:"host"`
	Digest [sha256.Size]byte `json:"digest"`

	clients []uint64
}

// Hosts holds the hosts' credentials. It is safe for concurrent use.
type Hosts struct {
	journal *ledger.Ledger
	// changing makes changes take turns without holding up connections.
	changing sync.Mutex

	mu        sync.RWMutex
	bySubject map[string]*savedHost
	byDigest  map[[sha256.Size]byte]*savedHost
	nats      *server.Server
}

// LoadHosts returns the hosts that a ledger holds, and records changes in it.
func LoadHosts(journal *ledger.Ledger) (*Hosts, error) {
	h := &Hosts{journal: journal, bySubject: map[string]*savedHost{}, byDigest: map[[sha256.Size]byte]*savedHost{}}
	err := journal.LoadState(hostState, func(_, value []byte) error {
		saved := new(savedHost)
		err := json.Unmarshal(value, saved)
		h.bySubject[saved.Host.subject()], h.byDigest[saved.Digest] = saved, saved
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("restoring hosts: %w", err)
	}
	return h, nil
}

// Add makes a credential for host, and returns the host with its token.
func (h *Hosts) Add(host Host) (Host, error) {
	host = Host{Corp: cmp.Or(host.Corp, events.Default), Name: host.Name, Watch: host.Watch, Added: time.Now().UTC(), By: host.By}
	if err := events.CheckSubjectToken(host.Corp); err != nil {
		return host, fmt.Errorf("the corp %w", err)
	}
	if err := events.CheckSubjectToken(host.Name); err != nil {
		return host, fmt.Errorf("the host's name %w", err)
	}
	if slices.Contains([]string{"local", "cli", "api", events.Default}, host.Name) {
		return host, fmt.Errorf("%s is the origin of Weir's own events; choose another name", host.Name)
	}
	h.changing.Lock()
	defer h.changing.Unlock()
	if h.find(host.subject()) != nil {
		return host, fmt.Errorf("corp %s already has a host %s; revoke it first to replace its token", host.Corp, host.Name)
	}
	token := "weir-host." + host.subject() + "." + rand.Text()
	saved := &savedHost{Host: host, Digest: sha256.Sum256([]byte(token))}
	value, err := json.Marshal(saved)
	if err != nil {
		return host, err
	}
	if err := h.record("hosts.add", host, value); err != nil {
		// The entry is still queued, and nobody will ever have its token.
		h.journal.Append(ledger.Entry{State: []ledger.State{{Kind: hostState, Key: []byte(host.subject())}}})
		return host, fmt.Errorf("the host was not added, because the ledger cannot record it: %w", err)
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.bySubject[host.subject()], h.byDigest[saved.Digest] = saved, saved
	host.Token = token
	return host, nil
}

// Revoke ends a host's credential and its connections. An empty corp picks the
// host of that name, if there is only one.
func (h *Hosts) Revoke(host Host) (Host, error) {
	h.changing.Lock()
	defer h.changing.Unlock()
	named := slices.DeleteFunc(h.List(), func(other Host) bool { return other.Name != host.Name || host.Corp != "" && other.Corp != host.Corp })
	switch {
	case len(named) == 0:
		return host, fmt.Errorf("there is no host %q (weir hosts list shows them)", host.Name)
	case len(named) > 1:
		return host, fmt.Errorf("%d corps have a host %s; name the corp", len(named), host.Name)
	}
	host.Corp = named[0].Corp
	h.mu.Lock()
	saved := h.bySubject[host.subject()]
	delete(h.bySubject, host.subject())
	delete(h.byDigest, saved.Digest)
	h.mu.Unlock()
	for _, id := range saved.clients {
		_ = h.nats.DisconnectClientByID(id) // it fails for one that has gone
	}
	if err := h.record("hosts.revoke", host, nil); err != nil {
		return host, fmt.Errorf("the host is cut off, but a restart would let it back in until the ledger can record that: %w", err)
	}
	return named[0], nil
}

func (h *Hosts) record(action string, host Host, value []byte) error {
	return h.journal.Append(ledger.Entry{
		State: []ledger.State{{Kind: hostState, Key: []byte(host.subject()), Value: value}},
		Actions: []ledger.Action{{
			Time: time.Now().UTC(), By: cmp.Or(host.By, "operator"), Action: action, Detail: map[string]string{"corp": host.Corp, "host": host.Name},
		}},
	}).Wait()
}

// List returns the hosts by corp and name.
func (h *Hosts) List() []Host {
	h.mu.Lock()
	defer h.mu.Unlock()
	hosts := make([]Host, 0, len(h.bySubject))
	for _, subject := range slices.Sorted(maps.Keys(h.bySubject)) {
		saved := h.bySubject[subject]
		h.forgetGone(saved)
		hosts = append(hosts, saved.Host)
		hosts[len(hosts)-1].Connections = len(saved.clients)
	}
	return hosts
}

func (h *Hosts) forgetGone(saved *savedHost) {
	saved.clients = slices.DeleteFunc(saved.clients, func(id uint64) bool { return h.nats.GetClient(id) == nil })
}

// find returns nil for an origin that is not a host's, and for no Hosts at all.
func (h *Hosts) find(subject string) *savedHost {
	if h == nil {
		return nil
	}
	h.mu.RLock()
	defer h.mu.RUnlock()
	return h.bySubject[subject]
}

// admit lets in the host whose token has this digest, with its own subjects only.
func (h *Hosts) admit(client server.ClientAuthentication, digest [sha256.Size]byte) bool {
	if h == nil {
		return false
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	saved := h.byDigest[digest]
	if saved == nil {
		return false
	}
	host := saved.Host
	mayRead := []string{host.inboxPrefix() + ">"}
	if host.Watch {
		mayRead = append(mayRead, subjects.Detections+host.Corp+".*")
	}
	client.RegisterUser(&server.User{Username: host.subject(), Permissions: &server.Permissions{
		Publish:   &server.SubjectPermission{Allow: []string{subjects.Decide + host.subject(), subjects.Wait + host.subject()}},
		Subscribe: &server.SubjectPermission{Allow: mayRead},
	}})
	h.forgetGone(saved)
	saved.clients = append(saved.clients, client.GetID())
	return true
}

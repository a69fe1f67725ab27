// Package bus is the client that a sandbox host imports to reach the engine
// over NATS. It needs neither cgo nor the NATS server.
//
// It promises that a failure never looks like an allow, and that an error wraps
// [adapters.ErrUnreachable] only when no engine listens, no answer comes in
// time, or the connection is down. An oversized event, a full queue and a
// rejected credential are other errors, so none of them makes a host fail open.
package bus

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/events"
	"github.com/weir/weir/events/subjects"
)

const defaultTimeout = 3 * time.Second

var (
	// ErrBusy is the refusal of a call while too many others await an answer.
	ErrBusy = errors.New("too many events are waiting for the engine")
	// ErrDenied marks a credential that the bus rejects, or that does not allow
	// the subject.
	ErrDenied = errors.New("the bus denied access")
	// ErrClosed is the failure of a call on a client that is closed.
	ErrClosed = errors.New("the bus client is closed")
)

// Config says where the bus is and who is calling.
type Config struct {
	// URL names a NATS server, or several with commas between them. It is
	// required unless InProcess is set.
	URL string
	// Corp and Origin, the name of this host, select the subject and the inbox.
	// When empty, each is that of a host's token, or else "default".
	Corp, Origin string
	// Partition is the engine that [Client.Admin] calls, where corps are spread over
	// several. Events need none: NATS routes them by their corp.
	Partition string
	// Token and CredsFile, a NATS credentials file, authenticate the client.
	Token, CredsFile string
	// TLSCA is a PEM file of the authorities to trust in place of the system's.
	// TLSCert and TLSKey are a client certificate. Any of them turns TLS on.
	TLSCA, TLSCert, TLSKey string
	// Timeout is how long a call waits for its answer: 3 seconds when zero.
	Timeout time.Duration
	// InProcess connects to a server in this process, without a socket.
	InProcess nats.InProcessConnProvider
	// Options are applied last. Handlers among them run after the client's own.
	// The reconnect buffer stays off whatever they say.
	Options []nats.Option
}

// Client is a connection to the engine. It is safe for concurrent use, and
// faster when shared.
type Client struct {
	corp        string
	waitSubject string
	adminPrefix string
	timeout     time.Duration
	link        *link
	queue       *queue
	settler     *settler
}

var _ adapters.Engine = (*Client)(nil)

// Connect connects to the bus. It fails if the bus is down, unless the options
// include [nats.RetryOnFailedConnect]. From then on the client reconnects until
// it is [Client.Lost], and refuses calls at once while it is disconnected.
func Connect(cfg Config) (*Client, error) {
	if corp, origin, ok := HostOf(cfg.Token); ok {
		if cfg.Corp, cfg.Origin = cmp.Or(cfg.Corp, corp), cmp.Or(cfg.Origin, origin); cfg.Corp != corp || cfg.Origin != origin {
			return nil, fmt.Errorf("%w: the token is for host %s of corp %s, not %s of %s", ErrDenied, origin, corp, cfg.Origin, cfg.Corp)
		}
	}
	cfg.Corp, cfg.Origin = cmp.Or(cfg.Corp, events.Default), cmp.Or(cfg.Origin, events.Default)
	cfg.Timeout = cmp.Or(cfg.Timeout, defaultTimeout)
	if err := events.CheckSubjectToken(cfg.Corp); err != nil {
		return nil, fmt.Errorf("corp %w", err)
	}
	if err := events.CheckSubjectToken(cfg.Origin); err != nil {
		return nil, fmt.Errorf("origin %w", err)
	}
	if cfg.Timeout < 0 {
		return nil, fmt.Errorf("the time-out %s is negative", cfg.Timeout)
	}
	l, err := dial(cfg)
	if err != nil {
		return nil, err
	}
	sender := cfg.Corp + "." + cfg.Origin
	c := &Client{
		corp: cfg.Corp, timeout: cfg.Timeout, link: l, queue: startQueue(l, subjects.Decide+sender),
		waitSubject: subjects.Wait + sender, adminPrefix: subjects.InPartition(cfg.Partition, subjects.Admin),
	}
	c.settler = startSettler(c)
	return c, nil
}

// Err says why nothing can be sent now, or is nil.
func (c *Client) Err() error { return c.link.err() }

// Lost is closed if NATS ends the connection for good, as it does after an error from
// the server that it does not know. [Client.Err] then says why, and every call fails
// with [ErrClosed]: close the client and connect again, or exit.
func (c *Client) Lost() <-chan struct{} { return c.link.lost }

// Conn is the underlying connection. The client owns it: do not close it or
// replace its handlers.
func (c *Client) Conn() *nats.Conn { return c.link.conn }

// Close gives pending settlements one time-out to be recorded, fails the calls
// in progress with [ErrClosed], lets observed events reach the bus, and
// disconnects. It may be called more than once.
func (c *Client) Close() {
	c.settler.close()
	c.queue.close()
	c.link.close(c.timeout)
	<-c.queue.stopped
}

func (c *Client) timedOut() error {
	if err := c.link.err(); err != nil {
		return err
	}
	return fmt.Errorf("%w: no answer within %s", adapters.ErrUnreachable, c.timeout)
}

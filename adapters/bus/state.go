package bus

import (
	"errors"
	"strconv"
	"strings"

	"github.com/nats-io/nats.go"
)

// follow makes the link track the connection's state, ahead of the handlers
// that opts already has. NATS calls them one at a time, in order.
func (l *link) follow(opts *nats.Options) {
	theirs := *opts
	before := func(ours func(), next nats.ConnHandler) nats.ConnHandler {
		return func(conn *nats.Conn) {
			ours()
			if next != nil {
				next(conn)
			}
		}
	}
	beforeErr := func(next nats.ConnErrHandler) nats.ConnErrHandler {
		return func(conn *nats.Conn, err error) {
			l.disconnected(err)
			if next != nil {
				next(conn, err)
			}
		}
	}
	opts.ConnectedCB = before(l.connected, theirs.ConnectedCB)
	opts.ReconnectedCB = before(l.connected, theirs.ReconnectedCB)
	opts.ClosedCB = before(func() { l.goDown(ErrClosed) }, theirs.ClosedCB)
	opts.DisconnectedErrCB = beforeErr(theirs.DisconnectedErrCB)
	opts.ReconnectErrCB = beforeErr(theirs.ReconnectErrCB)
	opts.AsyncErrorCB = func(conn *nats.Conn, sub *nats.Subscription, err error) {
		l.complained(err)
		if theirs.AsyncErrorCB != nil {
			theirs.AsyncErrorCB(conn, sub, err)
		}
	}
}

func (l *link) connected() { l.setDown(nil) }

func (l *link) disconnected(cause error) {
	switch {
	case isDenial(cause):
		l.goDown(classify(cause))
	case errors.Is(l.err(), ErrDenied):
		// A denial stands until the bus accepts the credential again, or a revoked
		// host would fail open whenever the bus is down.
	case cause == nil:
		// Either a forced reconnect or a close, which the next handler tells.
		l.goDown(errInterrupted)
	default:
		l.goDown(errDisconnected)
	}
}

var errInterrupted = errors.New("the bus connection was closed from this side")

// complained handles an error that the server reports apart from any reply. A
// permission error names its subject only in its text.
func (l *link) complained(err error) {
	switch text := err.Error(); {
	case !isDenial(err):
	case !errors.Is(err, nats.ErrPermissionViolation), strings.Contains(text, l.inbox):
		l.goDown(classify(err))
	default:
		l.fail(classify(err), func(subject string) bool { return strings.Contains(text, strconv.Quote(subject)) })
	}
}

func (l *link) goDown(err error) {
	l.setDown(&err)
	l.fail(err, func(string) bool { return true })
}

// setDown records the state, unless the link is closed, which is final.
func (l *link) setDown(err *error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !errors.Is(l.err(), ErrClosed) {
		l.down.Store(err)
	}
}

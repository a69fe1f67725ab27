package bus

import (
	"errors"
	"fmt"
	"regexp"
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
	opts.ClosedCB = func(conn *nats.Conn) {
		l.closed(conn.LastError())
		if theirs.ClosedCB != nil {
			theirs.ClosedCB(conn)
		}
	}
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

// closed tells a connection that NATS has given up from one that the client closed.
func (l *link) closed(cause error) {
	if errors.Is(l.err(), ErrClosed) {
		return
	}
	if cause == nil {
		l.goDown(ErrClosed)
	} else {
		l.goDown(fmt.Errorf("%w: NATS ended the connection for good: %w", ErrClosed, cause))
	}
	close(l.lost)
}

var errInterrupted = errors.New("the bus connection was closed from this side")

// complained handles an error that the server reports apart from any reply. A
// permission error names its subject only in its text.
func (l *link) complained(err error) {
	switch text := err.Error(); {
	case !isDenial(err):
	case !errors.Is(err, nats.ErrPermissionViolation), strings.Contains(text, l.inbox):
		l.goDown(classify(err))
	case !strings.Contains(text, "for Subscription to"):
		// The subject is named as the server has mapped it. One that cannot be told may
		// be that of any request, which must not time out and pass for an outage.
		_, named, _ := strings.Cut(text, `"`)
		denied := purpose(named)
		l.fail(classify(err), func(subject string) bool { return denied == "" || denied == purpose(subject) })
	}
}

var requestSubject = regexp.MustCompile(`^weir\.v1\.(?:part\.[^.]+\.)?(decide\.|wait\.|admin\.[^"]+)`)

// purpose is what a request's subject asks for, in whichever partition, or is empty.
func purpose(subject string) string {
	if found := requestSubject.FindStringSubmatch(subject); found != nil {
		return found[1]
	}
	return ""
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

package http

import (
	"context"
	"crypto/tls"
	"io"
	"net/http"
	"time"

	"github.com/weir/weir/adapters/http/internal/opening"
)

// The TLS alerts that a tunnel is closed with.
const alertInternalError, alertUnrecognizedName = 80, 112

// connect judges a CONNECT, and then the first bytes inside it. Nothing is dialled before both pass.
func (x *exchange) connect() *refusal {
	var valid bool
	if x.target, valid = parseTarget(x.r.RequestURI, 0); !valid || x.r.ContentLength != 0 {
		x.w.Header().Set("Connection", "close")
		return refuse(&x.count.invalid, http.StatusBadRequest, "CONNECT takes HOST:PORT and no body")
	}
	x.provider, _ = x.models.Provider(x.target.host)
	_, buffered, err := http.NewResponseController(x.w).Hijack()
	if err != nil {
		return refuse(&x.count.invalid, http.StatusBadRequest, "this connection cannot become a tunnel")
	}
	t := &tunnel{guestConn: x.conn, token: x.token, target: x.target, kind: opaque}
	early, _ := buffered.Peek(buffered.Reader.Buffered())
	t.unread(early)
	t.kind = x.kindOf(x.target)
	switch no := x.admitTunnel(t); {
	case no != nil && t.direct():
		x.refuseDirect(t, no)
	case no != nil:
		no.answerRaw(t)
	case t.established() && x.enter(t):
		return nil
	}
	_ = t.Close()
	return nil
}

// kindOf is how a tunnel to a target will be served, as far as is known before it opens.
func (s *Server) kindOf(to target) tunnelKind {
	switch {
	case s.rawTargets.has(to):
		return raw
	case s.ca != nil && !s.pinned.has(to):
		return intercepted
	}
	return opaque
}

func (x *exchange) admitTunnel(t *tunnel) (no *refusal) {
	ctx, gone := context.WithCancel(t.open)
	defer gone()
	// A direct client does not wait before it sends, or closes its side.
	if !t.direct() {
		defer t.watch(gone)()
	}
	if no = x.judge(ctx, x.event(t.kind)); no != nil {
		return no
	}
	if t.route == nil && (t.kind != intercepted || x.models.upstreamFor(x.provider, t.target) == nil) {
		t.route, no = x.locate(ctx)
	}
	return no
}

// enter serves an admitted tunnel by its protocol, and reports whether the HTTP server has taken it over.
func (x *exchange) enter(t *tunnel) (handedOver bool) {
	if t.kind == raw {
		x.splice(t)
		return false
	}
	patience := time.Now().Add(x.limits.header)
	_ = t.SetReadDeadline(patience)
	first := opening.Read(t)
	_ = t.SetReadDeadline(time.Time{})
	t.unread(first.Bytes)
	switch first.Protocol {
	case opening.TLS:
		return x.enterTLS(t, first.ServerName)
	case opening.HTTP:
		t.kind = plain
		return x.tunnels.offer(t)
	case opening.SSH:
		// The rules admitted a tunnel that would be intercepted, and this cannot be.
		if t.kind == intercepted {
			if t.kind = opaque; x.admitTunnel(t) != nil {
				return false
			}
		}
		x.splice(t)
	default:
		// A silent client waits for its server to speak. On the web's ports, it has only connected early.
		if len(first.Bytes) > 0 || !time.Now().Before(patience) && t.target.port != 80 && t.target.port != 443 {
			x.refuseProtocol(t)
		}
	}
	return false
}

// refuseProtocol ends a tunnel whose protocol is not known. The event is for the record.
func (x *exchange) refuseProtocol(t *tunnel) {
	x.count.invalid.Add(1)
	e := x.event(unknown)
	e.ClientIP = x.conn.source.String()
	x.gate.DecideNow(t.open, x.guest, e)
	why := "a tunnel began with neither TLS, HTTP nor SSH; the operator can allow it with --allow-tcp " + t.target.String()
	x.log.Warn().Str("vm", x.guest.VM).Stringer("target", t.target).Msg("refused: " + why)
	_, _ = io.WriteString(t, "weir: "+why+"\r\n") // Some clients show what they cannot parse.
}

func (x *exchange) enterTLS(t *tunnel, name string) (handedOver bool) {
	// Without a name the upstream would choose the site, unless Weir makes that handshake.
	_, isAddress := t.target.address()
	if agrees := t.target.named(name) || name == "" && (isAddress || t.kind == intercepted); !agrees {
		x.count.misdirected.Add(1)
		x.log.Warn().Str("vm", x.guest.VM).Stringer("target", t.target).Msg("refused: the TLS name is not the host of the CONNECT")
		t.alert(alertUnrecognizedName)
		return false
	}
	if t.kind == opaque {
		if !x.splice(t) {
			t.alert(alertInternalError)
		}
		return false
	}
	return x.tunnels.offer(x.intercept(t, "h2", "http/1.1"))
}

func (s *Server) intercept(t *tunnel, protocols ...string) *tls.Conn {
	return tls.Server(t, &tls.Config{
		NextProtos: protocols, SessionTicketsDisabled: true,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return s.ca.leaf(t.target, time.Now()) },
	})
}

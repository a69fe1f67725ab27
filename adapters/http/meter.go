package http

import (
	"context"
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/weir/weir/events"
)

const (
	// A long transfer is judged ahead by a part of what it has carried, which saves most
	// trips to the engine and keeps the counters within 1% wherever it ends.
	aheadDivisor, mostAhead = 110, 16 << 20
	// Incoming bytes are reported when there are this many, or have waited this long.
	leastReport, reportAfter = 256 << 10, time.Second
)

var errRefused = errors.New("the rules have ended the transfer")

// meter turns what one request or tunnel carries into net.transfer events. Outgoing
// bytes are judged before they leave, and incoming ones after they have come.
type meter struct {
	x *exchange
	// ctx ends the wait for an ask.
	ctx     context.Context
	refused atomic.Pointer[refusal]

	// sending guards sent, and credit, which has been admitted and not yet sent.
	sending      sync.Mutex
	sent, credit int64

	// receiving guards the rest. The timer is set while anything is unreported.
	receiving            sync.Mutex
	received, unreported int64
	timer                *time.Timer
}

func (x *exchange) newMeter(ctx context.Context) *meter { return &meter{x: x, ctx: ctx} }

// refusal is why the transfer was ended, if it was.
func (m *meter) refusal() *refusal { return m.refused.Load() }

func (m *meter) event(sent, received int64) *events.SecurityEvent {
	x := m.x
	e := &events.SecurityEvent{
		Type: events.NetTransfer, ClientIP: x.conn.clientIP,
		Net: &events.Net{Host: x.target.host, Port: int64(x.target.port), Sent: sent, Received: received},
	}
	if x.provider != "" {
		e.Labels = map[string]string{"provider": x.provider}
	}
	return e
}

func (m *meter) obey(d *events.Decision) {
	if !d.Allowed() && m.refusal() == nil {
		m.refused.CompareAndSwap(nil, m.x.refusalFor(d))
	}
}

func (m *meter) err() error {
	if m.refusal() != nil {
		return errRefused
	}
	return nil
}

// expect has n bytes judged that are sure to be sent.
func (m *meter) expect(n int64) *refusal {
	m.sending.Lock()
	defer m.sending.Unlock()
	m.cover(n)
	return m.refusal()
}

func (m *meter) cover(n int64) {
	if n <= m.credit || m.refusal() != nil {
		return
	}
	slice := n - m.credit + min(m.sent/aheadDivisor, mostAhead)
	d := m.x.gate.Decide(m.ctx, m.x.guest, m.event(slice, 0))
	if m.obey(&d); d.Allowed() {
		m.credit += slice
	}
}

// send returns nil once n more bytes may leave.
func (m *meter) send(n int64) error {
	m.sending.Lock()
	defer m.sending.Unlock()
	if m.cover(n); m.refusal() == nil {
		m.sent, m.credit = m.sent+n, m.credit-n
	}
	return m.err()
}

// receive notes n bytes that have come, and returns nil if more may.
func (m *meter) receive(n int64) error {
	m.receiving.Lock()
	defer m.receiving.Unlock()
	m.received, m.unreported = m.received+n, m.unreported+n
	switch {
	case m.unreported >= max(leastReport, min(m.received/aheadDivisor, mostAhead)):
		m.report()
	case m.timer == nil && n > 0:
		m.timer = time.AfterFunc(reportAfter, func() {
			m.receiving.Lock()
			defer m.receiving.Unlock()
			m.timer = nil
			m.report()
		})
	}
	return m.err()
}

// report waits out an ask itself. The engine has counted the bytes, so they must not be decided again.
func (m *meter) report() {
	if m.unreported == 0 {
		return
	}
	d := m.x.gate.DecideNow(context.WithoutCancel(m.ctx), m.x.guest, m.event(0, m.unreported))
	if m.unreported = 0; d.Verdict == events.Ask {
		if state, err := m.x.gate.Engine.WaitForAsk(m.ctx, d.Ask); err == nil && state.Status == events.AskApproved {
			return
		}
	}
	m.obey(&d)
}

// close reports what is left.
func (m *meter) close() {
	m.receiving.Lock()
	defer m.receiving.Unlock()
	if m.timer != nil {
		m.timer.Stop()
	}
	if m.unreported > 0 {
		m.x.gate.Report(context.WithoutCancel(m.ctx), m.x.guest, m.event(0, m.unreported))
		m.unreported = 0
	}
}

// outgoing is r, except that it gives only bytes that may leave.
func (m *meter) outgoing(r io.Reader) io.Reader { return counted{r, m.send} }

// incoming is r, except that it fails once no more may come.
func (m *meter) incoming(r io.Reader) io.Reader { return counted{r, m.receive} }

type counted struct {
	from  io.Reader
	count func(n int64) error
}

func (c counted) Read(p []byte) (int, error) {
	n, err := c.from.Read(p)
	if refused := c.count(int64(n)); refused != nil {
		return 0, refused
	}
	return n, err
}

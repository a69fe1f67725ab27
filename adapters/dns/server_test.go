package dns

import (
	"context"
	"errors"
	"io"
	"testing"

	"github.com/miekg/dns"
)

// stalling answers slow.test only once release is closed.
func stalling(t *testing.T, release <-chan struct{}) dns.HandlerFunc {
	return func(w dns.ResponseWriter, msg *dns.Msg) {
		if msg.Question[0].Name == "slow.test." {
			select {
			case <-release:
			case <-t.Context().Done():
			}
		}
		_ = w.WriteMsg(address(msg))
	}
}

func TestOneGuestsQueriesDoNotStarveAnother(t *testing.T) {
	f := start(t, setup{respond: stalling(t, nil)})
	greedy := f.dial(t, "udp", guestOne)
	for range maxGuestQueries {
		must(t, greedy.WriteMsg(question("slow.test.")))
		next(t, f.forwarded)
	}
	wantFailure(t, f.ask(t, "tcp", withEDNS("a.test.")), dns.RcodeServerFailure, dns.ExtendedErrorCodeOther, "weir: too many queries in flight")
	if stats := f.Stats(); stats.Overloaded != 1 || stats.InFlight != maxGuestQueries {
		t.Errorf("got %+v", stats)
	}
	quiet := f.dial(t, "udp", guestTwo)
	must(t, quiet.WriteMsg(question("a.test.")))
	wantAddress(t, read(t, quiet))
}

func TestOneGuestsConnectionsDoNotStarveAnother(t *testing.T) {
	f := start(t, setup{})
	for range maxGuestConnections {
		f.dial(t, "tcp", guestOne)
	}
	if _, err := f.dial(t, "tcp", guestOne).ReadMsg(); !errors.Is(err, io.EOF) {
		t.Errorf("one connection too many got %v", err)
	}
	if stats := f.Stats(); stats.ConnectionsRefused != 1 || stats.Connections != maxGuestConnections {
		t.Errorf("got %+v", stats)
	}
	quiet := f.dial(t, "tcp", guestTwo)
	must(t, quiet.WriteMsg(question("a.test.")))
	wantAddress(t, read(t, quiet))
}

func TestSlowQueryDoesNotHoldUpItsConnection(t *testing.T) {
	release := make(chan struct{})
	conn := start(t, setup{respond: stalling(t, release)}).dial(t, "tcp", guestOne)
	must(t, conn.WriteMsg(question("slow.test.")))
	must(t, conn.WriteMsg(question("a.test.")))
	first := read(t, conn).Question[0].Name
	close(release)
	if second := read(t, conn).Question[0].Name; first != "a.test." || second != "slow.test." {
		t.Errorf("the replies came for %s, then %s", first, second)
	}
}

func TestShutdownAnswersQueriesInFlight(t *testing.T) {
	release := make(chan struct{})
	f := start(t, setup{respond: stalling(t, release)})
	idle := f.dial(t, "tcp", guestOne)
	busy := []*dns.Conn{f.dial(t, "udp", guestOne), f.dial(t, "tcp", guestOne)}
	for _, conn := range busy {
		must(t, conn.WriteMsg(question("slow.test.")))
		next(t, f.forwarded)
	}
	done := make(chan error, 1)
	go func() { done <- f.Shutdown(deadline(t)) }()
	if _, err := idle.ReadMsg(); !errors.Is(err, io.EOF) {
		t.Errorf("the idle connection got %v", err)
	}
	close(release)
	for _, conn := range busy {
		wantAddress(t, read(t, conn))
	}
	must(t, next(t, done))
	if stats := f.Stats(); stats.InFlight != 0 || stats.Connections != 0 {
		t.Errorf("got %+v", stats)
	}
}

func TestShutdownGivesUpWhenItsTimeIs(t *testing.T) {
	f := start(t, setup{respond: stalling(t, nil)})
	must(t, f.dial(t, "tcp", guestOne).WriteMsg(question("slow.test.")))
	next(t, f.forwarded)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := f.Shutdown(ctx); !errors.Is(err, context.Canceled) || f.Stats().InFlight != 0 {
		t.Errorf("got %v with %+v", err, f.Stats())
	}
}

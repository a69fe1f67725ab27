package http

import (
	"strings"
	"testing"
	"time"
)

func TestOversizedRequestsAreRefused(t *testing.T) {
	f := start(t, setup{limits: func(l *limits) { l.spool = 100_000 }})
	f.expect(f.send(request("GET http://a.test/", "Host: a.test", "Cookie: "+strings.Repeat("x", 70<<10))).reply(), 431, "")
	f.expect(f.do("POST", "http://a.test/upload", unsized(100_001)), 413, "at most 100000 bytes")
	f.expectNothingDialled()
	f.expect(f.do("POST", "http://a.test/upload", unsized(100_000)), 200, "100000")
	f.expect(f.do("POST", "http://a.test/", strings.NewReader(strings.Repeat("x", 1<<20))), 200, "1048576")
}

// Each client here stops for good, so the length of the limit does not matter.
func TestStalledClientsAreCutOff(t *testing.T) {
	const brief = time.Second
	headers := start(t, setup{limits: func(l *limits) { l.header = brief }})
	bodies := start(t, setup{limits: func(l *limits) { l.body = brief }})
	silence := start(t, setup{limits: func(l *limits) { l.silence, l.header = brief, time.Hour }})

	// They all stall at once, so the limit is waited out once.
	inHeader, inTunnel := headers.send("GET http://a.test/ HTTP/1.1\r\n"), headers.tunnelTo("a.test:25")
	inChunk := bodies.send(request("PUT http://a.test/upload", "Host: a.test", "Transfer-Encoding: chunked") + "5\r\nab")
	inBody := bodies.send(request("PUT http://a.test/", "Host: a.test", "Content-Length: 5") + "ab")
	silent := silence.send("")

	if got := inHeader.rest() + inTunnel.rest(); !strings.HasPrefix(got, "weir: a tunnel began") {
		t.Errorf("got %q", got)
	}
	headers.expectNothingDialled()
	bodies.expect(inChunk.reply(), 408, "paused")
	bodies.expect(inBody.reply(), 408, "paused")
	if silent.rest(); silence.Stats().ConnectionsSilent != 1 {
		t.Errorf("%+v", silence.Stats())
	}
}

func TestOneGuestCannotTakeAnothersRoom(t *testing.T) {
	const two, three = "Proxy-Authorization: Bearer token-two", "Proxy-Authorization: Bearer token-three"
	for _, lower := range []func(*limits){func(l *limits) { l.guestConnections = 2 }, func(l *limits) { l.guestRequests = 2 }} {
		f := start(t, setup{limits: lower})
		f.tunnelTo("a.test:443", two)
		f.tunnelTo("a.test:443", two)
		f.expect(f.send(request("CONNECT a.test:443", two)).reply(), 429, "too much is in flight")
		f.tunnelTo("a.test:443", three)
	}
	f := start(t, setup{limits: func(l *limits) { l.guestConnections = 1 }})
	f.tunnelTo("a.test:443")
	if f.send("").rest(); f.Stats().ConnectionsRefused != 1 {
		t.Errorf("%+v", f.Stats())
	}
}

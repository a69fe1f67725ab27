package frames

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"testing"
)

// start returns the far ends of a relay that admits everything up to four bytes.
func start(t *testing.T) (r *Relay, client, server net.Conn) {
	client, nearClient := net.Pipe()
	server, nearServer := net.Pipe()
	r = New(Config{
		Client: nearClient, FromClient: nearClient, Server: nearServer, MaxBytes: 4, Buffer: new(bytes.Buffer),
		Admit: func([]byte) (bool, string) { return true, "" }, Fault: func(error) {},
	})
	done := make(chan struct{})
	go func() { r.Run(t.Context()); close(done) }()
	t.Cleanup(func() { <-done })
	return r, client, server
}

func frame(op opcode, final bool, payload string) string {
	return string(header{op: op, final: final, masked: true, length: int64(len(payload))}.bytes()) + payload
}

func TestFaultsCloseTheConnectionAndForwardNothing(t *testing.T) {
	const protocol, tooLarge = "\x88\x02\x03\xea", "\x88\x02\x03\xf1"
	for name, c := range map[string]struct{ sent, want string }{
		"unmasked":            {"\x81\x01a", protocol},
		"compressed":          {"\xc1\x80\x00\x00\x00\x00", protocol},
		"unknown opcode":      {frame(3, true, "a"), protocol},
		"stray continuation":  {frame(opContinue, true, "a"), protocol},
		"message in message":  {frame(opText, false, "a") + frame(opText, true, "b"), protocol},
		"fragmented ping":     {frame(opPing, false, ""), protocol},
		"negative length":     {"\x81\xff\xff\xff\xff\xff\xff\xff\xff\xff\x00\x00\x00\x00", protocol},
		"large in small bits": {frame(opText, false, "abc") + frame(opContinue, true, "de"), tooLarge},
	} {
		_, client, server := start(t)
		go func() { _, _ = io.WriteString(client, c.sent) }()
		got, _ := io.ReadAll(client)
		forwarded, _ := io.ReadAll(server)
		if string(got) != c.want || len(forwarded) > 0 {
			t.Errorf("%s: the client got %q and the server %q", name, got, forwarded)
		}
	}
}

func TestAPingIsAnsweredOrClosesTheConnection(t *testing.T) {
	r, client, server := start(t)
	ctx, giveUp := context.WithCancel(t.Context())
	go func() {
		ping := make([]byte, 2+len(heartbeat))
		_, _ = io.ReadFull(client, ping)
		_, _ = io.WriteString(client, frame(opPong, true, string(ping[2:])))
		_, _ = io.ReadFull(client, ping)
		giveUp()
	}()
	if err := r.Ping(ctx); err != nil {
		t.Errorf("an answered ping: %v", err)
	}
	if err := r.Ping(ctx); !errors.Is(err, context.Canceled) {
		t.Errorf("an unanswered ping: %v", err)
	}
	if forwarded, _ := io.ReadAll(server); len(forwarded) > 0 {
		t.Errorf("the server got %q", forwarded)
	}
}

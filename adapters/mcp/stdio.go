package mcp

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"net/netip"
	"slices"
	"sync"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/mcp/internal/jsonrpc"
)

// Streams are the two ends of a stdio connection.
type Streams struct {
	FromClient io.Reader
	ToClient   io.Writer
	FromServer io.Reader
	// ToServer is closed when the client's input ends, or the relay does.
	ToServer io.WriteCloser
}

// Relay carries messages between a client and a server until the server's output
// ends, the client cannot be written to, or ctx ends. The guest is the one that
// the gate knows at 127.0.0.1.
//
// Messages keep their order, except that one which waits for an approval steps
// aside. A read or write that is blocked when Relay returns lasts until the
// caller closes that stream.
func Relay(ctx context.Context, cfg Config, streams Streams) error {
	defer streams.ToServer.Close()
	j, err := newJudge(cfg)
	if err != nil {
		return err
	}
	guest, known := cfg.Gate.Guests.Identify(netip.AddrFrom4([4]byte{127, 0, 0, 1}), "")
	if !known {
		return errors.New("the MCP adapter's gate knows no guest on this machine")
	}
	r := &relay{judge: j, Streams: streams, guest: guest}
	input, endInput := context.WithCancel(ctx)
	go func() {
		r.readClient(input)
		endInput()
		r.deciding.Lock()
		defer r.deciding.Unlock()
		_ = r.ToServer.Close()
	}()
	output := make(chan error, 1)
	go func() { output <- r.copyServer() }()
	select {
	case err = <-output:
	case <-ctx.Done():
		err = ctx.Err()
	}
	endInput()
	r.deciding.Lock()
	defer r.deciding.Unlock()
	return err
}

type relay struct {
	*judge
	Streams
	guest adapters.Identity
	// toClient and toServer are held for the whole of a line.
	toClient, toServer sync.Mutex
	// deciding is read-locked during a decision. Locking it waits until every
	// abandoned ask has been given up.
	deciding sync.RWMutex
}

func (r *relay) readClient(ctx context.Context) {
	lines := bufio.NewReaderSize(r.FromClient, 64<<10)
	for ctx.Err() == nil {
		line, oversized, err := readLine(lines)
		switch {
		case oversized != nil:
			r.reject(tooLarge, oversized)
		case len(bytes.TrimSpace(line)) > 0:
			r.handle(ctx, line)
		}
		if err != nil {
			return
		}
	}
}

// handle returns once the line is forwarded, refused or waiting.
func (r *relay) handle(ctx context.Context, line []byte) {
	frame, err := jsonrpc.Parse(line)
	if err == nil && bytes.ContainsRune(bytes.TrimRight(line, "\r\n"), '\r') {
		err = errors.New("the line has a carriage return, where some servers would end it")
	}
	if err != nil {
		outline := new(jsonrpc.Outline)
		outline.Add(line)
		r.reject(jsonrpc.Refusal{Code: jsonrpc.Invalid, Reason: err.Error()}, outline)
		return
	}
	ctx, leave := r.pending.enter(ctx, client{guest: r.guest}, frame)
	next := make(chan struct{})
	stepAside := sync.OnceFunc(func() { close(next) })
	go func() {
		defer stepAside()
		defer leave()
		startBeats, stopBeats := heartbeat(r.beat, func(n int) {
			for _, line := range frame.Waiting(n) {
				r.tell(line)
			}
		})
		r.deciding.RLock()
		refusal := r.decide(ctx, r.guest, frame, func() { stepAside(); startBeats() })
		r.deciding.RUnlock()
		stopBeats()
		if refusal == nil {
			refusal = r.forward(ctx, line)
		}
		if refusal != nil {
			r.refuse(ctx, *refusal, frame)
		}
	}()
	<-next
}

// forward checks ctx under the lock. A cancellation ends ctx before it takes that
// lock itself, so it either stops its request or follows it.
func (r *relay) forward(ctx context.Context, line []byte) *jsonrpc.Refusal {
	r.toServer.Lock()
	defer r.toServer.Unlock()
	if ctx.Err() != nil {
		return &jsonrpc.Refusal{Code: jsonrpc.Refused, Reason: "the call was given up before it was made"}
	}
	if _, err := r.ToServer.Write(line); err != nil {
		return &jsonrpc.Refusal{Code: jsonrpc.Refused, Reason: "the server takes no more input"}
	}
	return nil
}

// refuse answers the frame's requests, except one that the client has cancelled.
func (r *relay) refuse(ctx context.Context, refusal jsonrpc.Refusal, frame jsonrpc.Frame) {
	if cancelled, is := errors.AsType[cancellation](context.Cause(ctx)); is {
		refusal = jsonrpc.Refusal{Code: jsonrpc.Refused, Reason: "another member of the batch was cancelled; send this one by itself"}
		frame.Messages = slices.DeleteFunc(frame.Messages, func(m jsonrpc.Message) bool { return jsonrpc.Key(m.ID) == cancelled.key })
	}
	if answer, addressed := refusal.Answer(frame); addressed {
		r.tell(answer)
	}
}

func (r *relay) reject(refusal jsonrpc.Refusal, outline *jsonrpc.Outline) {
	answer, _ := refusal.Answer(outline.Frame())
	r.tell(answer)
}

func (r *relay) tell(line []byte) {
	r.toClient.Lock()
	defer r.toClient.Unlock()
	_, _ = r.ToClient.Write(line) // A client that has gone also ends its input.
}

// copyServer passes lines of any length in flat memory.
func (r *relay) copyServer() error {
	lines := bufio.NewReaderSize(r.FromServer, 64<<10)
	for {
		_, err := lines.Peek(1)
		if err == nil {
			r.toClient.Lock()
			err = copyLine(r.ToClient, lines)
			r.toClient.Unlock()
		}
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

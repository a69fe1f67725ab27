// Package frames relays a WebSocket connection frame by frame.
//
// It promises that no byte of a client's message reaches the server before the
// whole message has been admitted, however it was fragmented. It understands no
// extension, so none may have been negotiated.
package frames

import (
	"bufio"
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"sync"
	"time"
)

// The faults for which a connection is closed.
var (
	ErrProtocol = errors.New("not valid WebSocket framing")
	ErrTooLarge = errors.New("the message is too large")
	ErrNoRoom   = errors.New("too much is buffered")
)

var closeCodes = map[error]uint16{ErrProtocol: 1002, ErrTooLarge: 1009, ErrNoRoom: 1013}

const (
	// heartbeat is the payload of the relay's own pings, whose pongs it keeps.
	heartbeat = "weir"
	// farewell bounds the time that a closing connection is given to hear why.
	farewell = 2 * time.Second
)

// Buffer collects one message. A write fails with [ErrNoRoom] when it is full.
type Buffer interface {
	io.Writer
	Bytes() []byte
	Reset()
}

// Config describes one connection, after its handshake.
type Config struct {
	Client net.Conn
	// FromClient reads Client, starting with what the handshake had buffered.
	FromClient io.Reader
	Server     io.ReadWriteCloser
	MaxBytes   int64
	Buffer     Buffer
	// Admit judges a whole message. A reply goes to the client in place of a
	// message that is refused.
	Admit func(message []byte) (admitted bool, reply string)
	// Fault hears why the client is being cut off, before the client does.
	Fault func(error)
}

// Relay is one connection.
type Relay struct {
	cfg  Config
	pong chan struct{}
	// A frame to the client is written whole under frame. A reply may not fall
	// between the fragments of a message from the server, which hold message.
	frame, message sync.Mutex
}

// New returns a relay that is ready to run.
func New(cfg Config) *Relay { return &Relay{cfg: cfg, pong: make(chan struct{}, 1)} }

// Run relays until either side or ctx ends, and closes both sides.
func (r *Relay) Run(ctx context.Context) {
	defer context.AfterFunc(ctx, r.close)()
	var running sync.WaitGroup
	running.Go(func() { r.toClient(); r.close() })
	err := r.toServer()
	r.cfg.Buffer.Reset()
	if code, fault := closeCodes[err]; fault {
		r.cfg.Fault(err)
		_ = r.cfg.Client.SetDeadline(time.Now().Add(farewell))
		giveUp := time.AfterFunc(farewell, r.close)
		defer giveUp.Stop()
		_ = r.send(opClose, binary.BigEndian.AppendUint16(nil, code))
		// Closing with unread input would reset the connection, and lose the code.
		if half, ok := r.cfg.Client.(interface{ CloseWrite() error }); ok && half.CloseWrite() == nil {
			_, _ = io.Copy(io.Discard, r.cfg.FromClient)
		}
	}
	r.close()
	running.Wait()
}

// Ping waits for the client to answer a ping, and closes the connection if ctx
// ends first.
func (r *Relay) Ping(ctx context.Context) error {
	defer context.AfterFunc(ctx, r.close)()
	if err := r.send(opPing, []byte(heartbeat)); err != nil {
		return err
	}
	select {
	case <-r.pong:
		return nil
	case <-ctx.Done():
		r.close()
		return ctx.Err()
	}
}

func (r *Relay) close() { _, _ = r.cfg.Client.Close(), r.cfg.Server.Close() }

func (r *Relay) toServer() error {
	// kind is that of the message being collected, or opContinue between messages.
	kind := opContinue
	for {
		h, err := readHeader(r.cfg.FromClient)
		switch {
		case err != nil:
		case !h.masked:
			err = ErrProtocol
		case h.op == opClose || h.op == opPing || h.op == opPong:
			err = r.control(h)
		case h.op > opBinary || (h.op == opContinue) == (kind == opContinue):
			err = ErrProtocol
		default:
			kind = max(kind, h.op)
			if err = r.collect(h); err == nil && h.final {
				err, kind = r.deliver(kind), opContinue
			}
		}
		if err != nil {
			return err
		}
	}
}

func (r *Relay) control(h header) error {
	payload := make([]byte, h.length)
	if _, err := io.ReadFull(r.cfg.FromClient, payload); err != nil {
		return err
	}
	if h.applyMask(payload); h.op != opPong || string(payload) != heartbeat {
		return r.forward(h.op, payload)
	}
	select {
	case r.pong <- struct{}{}:
	default:
	}
	return nil
}

func (r *Relay) collect(h header) error {
	before := len(r.cfg.Buffer.Bytes())
	if h.length > r.cfg.MaxBytes-int64(before) {
		return ErrTooLarge
	}
	if _, err := io.CopyN(r.cfg.Buffer, r.cfg.FromClient, h.length); err != nil {
		return err
	}
	h.applyMask(r.cfg.Buffer.Bytes()[before:])
	return nil
}

func (r *Relay) deliver(kind opcode) error {
	defer r.cfg.Buffer.Reset()
	admitted, reply := r.cfg.Admit(r.cfg.Buffer.Bytes())
	switch {
	case admitted:
		return r.forward(kind, r.cfg.Buffer.Bytes())
	case reply == "":
		return nil
	}
	r.message.Lock()
	defer r.message.Unlock()
	return r.send(opText, []byte(reply))
}

// forward sends one frame to the server, and masks payload in place.
func (r *Relay) forward(op opcode, payload []byte) error {
	h := header{op: op, final: true, masked: true, length: int64(len(payload))}
	_, _ = rand.Read(h.mask[:]) // it never fails
	h.applyMask(payload)
	_, err := (&net.Buffers{h.bytes(), payload}).WriteTo(r.cfg.Server)
	return err
}

// send sends one frame to the client.
func (r *Relay) send(op opcode, payload []byte) error {
	r.frame.Lock()
	defer r.frame.Unlock()
	_, err := r.cfg.Client.Write(append(header{op: op, final: true, length: int64(len(payload))}.bytes(), payload...))
	return err
}

func (r *Relay) toClient() {
	in, out, midMessage := bufio.NewReader(r.cfg.Server), bufio.NewWriter(r.cfg.Client), false
	for {
		h, err := readHeader(in)
		if err != nil {
			break
		}
		if h.op < opClose && !midMessage {
			r.message.Lock()
			midMessage = true
		}
		r.frame.Lock()
		_, _ = out.Write(h.bytes()) // Flush reports it
		_, err = io.CopyN(out, in, h.length)
		err = errors.Join(err, out.Flush())
		r.frame.Unlock()
		if err != nil {
			break
		}
		if h.op < opClose && h.final {
			r.message.Unlock()
			midMessage = false
		}
	}
	if midMessage {
		r.close()
		r.message.Unlock()
	}
}

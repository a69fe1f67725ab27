package frames

import (
	"encoding/binary"
	"io"
	"math"
)

type opcode byte

// The opcodes of RFC 6455, section 5.2.
const (
	opContinue opcode = 0
	opText     opcode = 1
	opBinary   opcode = 2
	opClose    opcode = 8
	opPing     opcode = 9
	opPong     opcode = 10
)

const maxControlBytes = 125

type header struct {
	op            opcode
	final, masked bool
	mask          [4]byte
	length        int64
}

// readHeader refuses the reserved bits, since no extension is negotiated.
func readHeader(in io.Reader) (h header, err error) {
	var b [8]byte
	if _, err := io.ReadFull(in, b[:2]); err != nil {
		return h, err
	}
	h = header{op: opcode(b[0] & 0x0f), final: b[0]&0x80 != 0, masked: b[1]&0x80 != 0, length: int64(b[1] & 0x7f)}
	if b[0]&0x70 != 0 {
		return h, ErrProtocol
	}
	switch h.length {
	case 126:
		_, err = io.ReadFull(in, b[:2])
		h.length = int64(binary.BigEndian.Uint16(b[:]))
	case 127:
		_, err = io.ReadFull(in, b[:])
		h.length = int64(binary.BigEndian.Uint64(b[:]))
	}
	if err == nil && h.masked {
		_, err = io.ReadFull(in, h.mask[:])
	}
	if err == nil && (h.length < 0 || h.op >= opClose && (!h.final || h.length > maxControlBytes)) {
		err = ErrProtocol
	}
	return h, err
}

func (h header) bytes() []byte {
	out := []byte{byte(h.op), 0}
	if h.final {
		out[0] |= 0x80
	}
	switch {
	case h.length < 126:
		out[1] = byte(h.length)
	case h.length <= math.MaxUint16:
		out[1] = 126
		out = binary.BigEndian.AppendUint16(out, uint16(h.length))
	default:
		out[1] = 127
		out = binary.BigEndian.AppendUint64(out, uint64(h.length))
	}
	if h.masked {
		out[1] |= 0x80
		out = append(out, h.mask[:]...)
	}
	return out
}

// applyMask masks or unmasks a payload in place.
func (h header) applyMask(payload []byte) {
	for i := range payload {
		payload[i] ^= h.mask[i%len(h.mask)]
	}
}

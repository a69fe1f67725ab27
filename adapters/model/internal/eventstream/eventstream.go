// Package eventstream splits AWS's binary event stream into messages as it arrives
// in pieces, in bounded memory. The SDK's decoder waits for its input and keeps a
// message of any size, which does not suit a relay.
//
// Checksums are left to the client, since a damaged reply is billed all the same.
package eventstream

import "encoding/binary"

// MaxMessage is the size of the longest message that is reported. A longer one is skipped.
const MaxMessage = 1 << 20

const (
	// A message starts with its length, its headers' length and a checksum, and ends with another.
	preludeSize, checksumSize = 12, 4

	bytesType, stringType = 6, 7
)

// valueSizes has the size of a header's value by its type, or that of its length.
var valueSizes = [...]int{0, 0, 1, 2, 4, 8, bytesType: 2, stringType: 2, 8, 16}

// Parser passes the messages of a stream to Handle.
type Parser struct {
	// Handle is given each payload, which is valid only during the call. Failure
	// says that the message is an exception or an error, and not an event.
	Handle func(payload []byte, failure bool)

	message []byte
	// skip is what remains of a message that is too long.
	skip int64
	// lost says that a length made no sense, so that no later message can be found.
	lost bool
}

// Parse takes the next piece.
func (s *Parser) Parse(p []byte) {
	for len(p) > 0 && !s.lost {
		if s.skip > 0 {
			n := min(s.skip, int64(len(p)))
			s.skip, p = s.skip-n, p[n:]
			continue
		}
		if p = s.fill(p, preludeSize); len(s.message) < preludeSize {
			return
		}
		size, headers := int64(binary.BigEndian.Uint32(s.message)), int64(binary.BigEndian.Uint32(s.message[4:]))
		switch {
		case size < preludeSize+headers+checksumSize:
			s.lost = true
		case size > MaxMessage:
			s.skip, s.message = size-preludeSize, s.message[:0]
		default:
			if p = s.fill(p, int(size)); len(s.message) == int(size) {
				content := s.message[preludeSize : size-checksumSize]
				kind := header(content[:headers], ":message-type")
				s.Handle(content[headers:], kind == "exception" || kind == "error")
				s.message = s.message[:0]
			}
		}
	}
}

// fill adds to the message until it has size bytes, and returns the rest of p.
func (s *Parser) fill(p []byte, size int) []byte {
	n := min(max(size-len(s.message), 0), len(p))
	s.message = append(s.message, p[:n]...)
	return p[n:]
}

// header returns the value of a header that is a string.
func header(headers []byte, name string) string {
	for len(headers) > 0 {
		typeAt := 1 + int(headers[0])
		if typeAt >= len(headers) || int(headers[typeAt]) >= len(valueSizes) {
			break
		}
		kind, value := headers[typeAt], headers[typeAt+1:]
		size := valueSizes[kind]
		if (kind == bytesType || kind == stringType) && size <= len(value) {
			size, value = int(binary.BigEndian.Uint16(value)), value[size:]
		}
		if size > len(value) {
			break
		}
		if kind == stringType && string(headers[1:typeAt]) == name {
			return string(value[:size])
		}
		headers = value[size:]
	}
	return ""
}

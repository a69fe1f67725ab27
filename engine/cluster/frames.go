package cluster

import (
	"errors"
	"fmt"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/klauspost/compress/s2"

	"github.com/weir/weir/ledger"
)

// A frame is one commit of the journal: an entry as JSON, compressed, and cut into
// messages. Each message starts with a byte that says whether it is the frame's
// first and last. A frame that a failed engine left unfinished is dropped when the
// next one starts.
const (
	firstPart, lastPart = 1, 2
	// The rest of that byte is the format, which is 0.
	partBits = firstPart | lastPart

	// maxPartBytes suits the 1 MiB that NATS allows by default.
	maxPartBytes = 512 << 10
	// maxFrame bounds what a damaged frame can make a reader allocate.
	maxFrame = 1 << 30
)

func merge(entries []ledger.Entry) (all ledger.Entry) {
	for _, e := range entries {
		all.Detections, all.Calls = append(all.Detections, e.Detections...), append(all.Calls, e.Calls...)
		all.Asks, all.Actions, all.State = append(all.Asks, e.Asks...), append(all.Actions, e.Actions...), append(all.State, e.State...)
	}
	return all
}

func pack(e ledger.Entry) ([]byte, error) {
	data, err := json.Marshal(&e, jsontext.AllowInvalidUTF8(true))
	return s2.Encode(nil, data), err
}

func unpack(packed []byte) (e ledger.Entry, err error) {
	if size, err := s2.DecodedLen(packed); err != nil || size > maxFrame {
		return e, fmt.Errorf("a frame of the journal is damaged: it claims %d bytes", size)
	}
	data, err := s2.Decode(nil, packed)
	if err == nil {
		err = json.Unmarshal(data, &e)
	}
	if err != nil {
		return e, fmt.Errorf("a frame of the journal is damaged: %w", err)
	}
	return e, nil
}

func split(packed []byte, partBytes int) (parts [][]byte) {
	for part := range slices.Chunk(packed, partBytes) {
		parts = append(parts, append([]byte{0}, part...))
	}
	parts[0][0] |= firstPart
	parts[len(parts)-1][0] |= lastPart
	return parts
}

// joiner puts frames together again.
type joiner struct{ packed []byte }

// add returns the frame's entry once it is whole.
func (j *joiner) add(part []byte) (e ledger.Entry, whole bool, err error) {
	if len(part) == 0 || part[0]&^partBits != 0 {
		return e, false, errors.New("the journal has a message in a format that this release does not know (upgrade Weir)")
	}
	if part[0]&firstPart != 0 {
		j.packed = j.packed[:0]
	}
	if j.packed = append(j.packed, part[1:]...); part[0]&lastPart == 0 {
		return e, false, nil
	}
	e, err = unpack(j.packed)
	return e, err == nil, err
}

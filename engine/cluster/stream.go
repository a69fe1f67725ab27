package cluster

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// Headers of the journal's messages.
const (
	// writerHeader names the term that wrote a message, so that a write whose answer
	// was lost can be told from a rival's.
	writerHeader = "Weir-Writer"
	// A message in the spare has the journal and the sequence that it belongs at.
	journalHeader, seqHeader = "Weir-Journal", "Weir-Seq"
	// founderHeader, on a journal's first message, names the snapshot that it follows.
	founderHeader = "Weir-Founder"
)

var errFenced = errors.New("another engine has taken over the journal")

// stream is a JetStream stream that is only written in turn: each write names the
// sequence that it expects to follow.
type stream struct {
	js            jetstream.JetStream
	handle        jetstream.Stream
	name, subject string
}

// openStream leaves one that exists as it is, so that an operator may tune it.
func openStream(ctx context.Context, js jetstream.JetStream, name, subject string, replicas int, metadata map[string]string) (stream, error) {
	handle, err := js.Stream(ctx, name)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		handle, err = js.CreateStream(ctx, jetstream.StreamConfig{
			Name: name, Subjects: []string{subject}, Replicas: replicas, Storage: jetstream.FileStorage,
			Discard: jetstream.DiscardNew, DenyDelete: true, Metadata: metadata,
		})
	}
	return stream{js, handle, name, subject}, err
}

// ledInfo describes a stream in the words of its leader, and fails if it has none.
// It asks for a handle of its own, because Info writes to the one it is called on.
func ledInfo(ctx context.Context, js jetstream.JetStream, name string) (*jetstream.StreamInfo, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTime)
	defer cancel()
	handle, err := js.Stream(ctx, name)
	if err != nil {
		return nil, fmt.Errorf("stream %s: %w", name, err)
	}
	info := handle.CachedInfo()
	if info.Cluster != nil && info.Cluster.Name != "" && info.Cluster.Leader == "" {
		return nil, fmt.Errorf("stream %s has no leader", name)
	}
	return info, nil
}

func (s stream) extent(ctx context.Context) (jetstream.StreamState, error) {
	info, err := ledInfo(ctx, s.js, s.name)
	if err != nil {
		return jetstream.StreamState{}, err
	}
	return info.State, nil
}

func (s stream) message(ctx context.Context, seq uint64) (*jetstream.RawStreamMsg, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTime)
	defer cancel()
	return s.handle.GetMsg(ctx, seq)
}

// append writes the message that follows last, and may be repeated after a failure.
// Success means that the place is this writer's, by this call or an earlier one:
// there is the header of the message that holds it.
func (s stream) append(ctx context.Context, last uint64, header nats.Header, data []byte) (there nats.Header, err error) {
	ctx, cancel := context.WithTimeout(ctx, requestTime)
	defer cancel()
	msg := &nats.Msg{Subject: s.subject, Data: data, Header: header}
	if _, err = s.js.PublishMsg(ctx, msg, jetstream.WithExpectLastSequence(last), jetstream.WithRetryAttempts(0)); !isOutOfTurn(err) {
		return header, err
	}
	found, err := s.message(ctx, last+1)
	if err != nil {
		return nil, err
	}
	if found.Header.Get(writerHeader) != header.Get(writerHeader) {
		return nil, errFenced
	}
	return found.Header, nil
}

func writtenBy(writer string) nats.Header { return nats.Header{writerHeader: {writer}} }

// placeIn returns the sequence of a journal that a message of the spare belongs at.
// It is zero for a fence, and for what is left from a journal that was deleted.
func placeIn(journal string, header nats.Header) uint64 {
	if header.Get(journalHeader) != journal {
		return 0
	}
	seq, _ := strconv.ParseUint(header.Get(seqHeader), 10, 64) // a fence has none
	return seq
}

// isOutOfStorage reports whether the account or the server had no room for a write.
func isOutOfStorage(refusal *jetstream.APIError) bool {
	const account, server = 10002, 10023
	return refusal.ErrorCode == account || refusal.ErrorCode == server
}

// isOutOfTurn reports whether a write was refused for the sequence that it expected.
func isOutOfTurn(err error) bool {
	const inFlightVariant = 10164
	refusal, ok := errors.AsType[*jetstream.APIError](err)
	return ok && (refusal.ErrorCode == jetstream.JSErrCodeStreamWrongLastSequence || refusal.ErrorCode == inFlightVariant)
}

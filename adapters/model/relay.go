package model

import (
	"compress/gzip"
	"context"
	"errors"
	"io"
	"maps"
	"net/http"
	"sync"
	"time"

	"github.com/weir/weir/adapters/internal/coding"
)

// writeTimeout is how long a client may take no bytes before it counts as gone.
const writeTimeout = 2 * time.Minute

var buffers = sync.Pool{New: func() any { return new([32 << 10]byte) }}

// relay passes the reply on as it arrives. Each piece is metered before it is
// written, so the call is settled before the client can see that it is over.
func (c *call) relay(reply *http.Response, cancel context.CancelFunc) {
	name := coding.Of(reply.Header)
	body, err := coding.Decode(name, reply.Body)
	if err != nil && c.ran {
		c.settle(false)
		c.upstreamFailed(err)
		return
	}
	if err != nil {
		// The status is the part of a refusal that matters.
		body = http.NoBody
	}
	defer body.Close()
	client := c.startReply(reply, name != "" || c.ran && c.meter.Edits())
	buffer := buffers.Get().(*[32 << 10]byte)
	defer buffers.Put(buffer)

	for received := int64(0); ; {
		n, err := body.Read(buffer[:])
		piece, whole := buffer[:n], errors.Is(err, io.EOF)
		if received += int64(n); c.ran {
			piece = c.meter.Pass(piece, err != nil)
			if whole := whole || c.meter.Ended() || name == "" && received == reply.ContentLength; whole || err != nil {
				c.settle(whole || c.request.Stream)
			}
		}
		if !client.gone && !client.write(piece, whole) {
			time.AfterFunc(c.linger, cancel)
		}
		switch {
		case whole && !client.gone:
			return
		case err != nil && !whole:
			c.noteFailure(err)
			panic(http.ErrAbortHandler)
		case client.gone && c.settled:
			panic(http.ErrAbortHandler)
		}
	}
}

// startReply sends the reply's header. Changed says that the body will not be
// the provider's own bytes.
func (c *call) startReply(reply *http.Response, changed bool) *replyWriter {
	client := &replyWriter{w: c.w, control: http.NewResponseController(c.w)}
	header := c.w.Header()
	removeHopByHop(reply.Header)
	// Without this, the server would guess a type that the provider did not give.
	header["Content-Type"] = nil
	maps.Copy(header, reply.Header)
	plain := coding.Accepts(c.r.Header, "identity")
	if changed || !plain {
		remove(header, "Content-Encoding", "Content-Length", "Content-Md5", "Content-Digest", "Etag")
	}
	if !plain {
		header.Set("Content-Encoding", "gzip")
		client.gzip = gzip.NewWriter(c.w)
	}
	c.w.WriteHeader(reply.StatusCode)
	if c.request.Stream && reply.ContentLength < 0 {
		// The first event may be long in coming. A failure shows at the next write.
		_ = client.control.Flush()
	}
	return client
}

// replyWriter sends each piece to the client at once.
type replyWriter struct {
	w       io.Writer
	control *http.ResponseController
	// gzip is set for a client that takes nothing uncompressed.
	gzip *gzip.Writer
	gone bool
}

// write reports whether the client is still there.
func (c *replyWriter) write(piece []byte, last bool) bool {
	// A writer without deadlines leaves time-outs to its own server.
	_ = c.control.SetWriteDeadline(time.Now().Add(writeTimeout))
	defer func() { _ = c.control.SetWriteDeadline(time.Time{}) }()
	var err error
	if c.gzip == nil {
		_, err = c.w.Write(piece)
	} else if _, err = c.gzip.Write(piece); err == nil && last {
		err = c.gzip.Close()
	} else if err == nil {
		err = c.gzip.Flush()
	}
	if err == nil {
		err = c.control.Flush()
	}
	c.gone = err != nil && !errors.Is(err, http.ErrNotSupported)
	return !c.gone
}

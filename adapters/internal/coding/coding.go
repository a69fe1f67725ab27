// Package coding undoes HTTP content codings, as a stream and in bounded memory.
package coding

import (
	"bufio"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"errors"
	"io"
	"net/http"
	"strconv"
	"strings"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/zstd"
)

// maxWindow is the largest zstd window that HTTP allows (RFC 9659).
const maxWindow = 8 << 20

// ErrUnknown is the failure to decode another coding, or several at once.
var ErrUnknown = errors.New("the content encoding is not one of gzip, deflate, br and zstd")

// Of returns the coding that a header declares, which is empty for none.
func Of(header http.Header) string {
	name := strings.ToLower(strings.TrimSpace(strings.Join(header.Values("Content-Encoding"), ",")))
	if name == "identity" {
		return ""
	}
	return name
}

// Decode returns what r decodes to. It may read from r. Closing the result does not close r.
func Decode(name string, r io.Reader) (io.ReadCloser, error) {
	switch name {
	case "":
		return io.NopCloser(r), nil
	case "gzip", "x-gzip":
		return gzip.NewReader(r)
	case "deflate":
		// The standard says zlib, but some senders leave its header out.
		buffered := bufio.NewReader(r)
		if head, _ := buffered.Peek(2); len(head) == 2 && head[0]&0x0f == 8 && (int(head[0])<<8|int(head[1]))%31 == 0 {
			return zlib.NewReader(buffered)
		}
		return flate.NewReader(buffered), nil
	case "br":
		return io.NopCloser(brotli.NewReader(r)), nil
	case "zstd":
		decoder, err := zstd.NewReader(r, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxWindow), zstd.WithDecoderLowmem(true))
		if err != nil {
			return nil, err
		}
		return decoder.IOReadCloser(), nil
	}
	return nil, ErrUnknown
}

// Accepts reports whether a request's header allows a reply in the named coding.
func Accepts(header http.Header, name string) bool {
	accepted := name == "identity"
	for item := range strings.SplitSeq(strings.ToLower(strings.Join(header.Values("Accept-Encoding"), ",")), ",") {
		listed, quality, _ := strings.Cut(strings.ReplaceAll(item, " ", ""), ";q=")
		q, err := strconv.ParseFloat(quality, 64)
		switch wanted := err != nil || q > 0; listed {
		case name:
			return wanted
		case "*":
			accepted = wanted
		}
	}
	return accepted
}

package tokens

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"strings"

	"github.com/weir/weir/events/lazy"
)

const (
	image = 5_000
	// gpt-4o-mini bills an image as many more of its cheaper tokens.
	miniImage = 48_200
	// page is a page of a PDF, which providers read both as text and as an image.
	page = 4_000
	// pageBytes stands in for the page count where a PDF compresses its page tree.
	pageBytes = 10_000

	// Audio is 32 tokens a second, and some models pad it to half a minute.
	audioPerSecond, leastAudio = 32, 400
	// The lowest rates assumed: 16 kbit/s for compressed audio, and 100 kbit/s for
	// video at 300 tokens a second.
	audioBytesPerSecond, videoBytesPerToken = 2_000, 40

	// linked is a file other than an image that the request only refers to.
	linked = 20_000
	// mostMedia fills the longest context windows.
	mostMedia = 1 << 20
)

// Media is a file in a request.
type Media struct {
	// Type is a media type, or only its first part, such as image.
	Type string
	// Base64 is the content, or empty when the request has only a URL or an id.
	Base64 []byte
}

// IsAudio reports whether the file's tokens are priced as audio.
func (m Media) IsAudio() bool { return strings.HasPrefix(m.Type, "audio") }

// Tokens estimates the file as input to the named model.
func (m Media) Tokens(model string) int64 {
	size := int64(len(m.Base64)) / 4 * 3
	switch isImage := strings.HasPrefix(m.Type, "image"); {
	case isImage && strings.Contains(model, "gpt-4o-mini"):
		return miniImage
	case isImage:
		return image
	case size == 0:
		return linked
	case m.IsAudio():
		return min(leastAudio+size*audioPerSecond/m.audioRate(), mostMedia)
	case strings.HasPrefix(m.Type, "video"):
		return min(image+size/videoBytesPerToken, mostMedia)
	}
	content, whole := decode(m.Base64)
	switch {
	case !whole:
		return min(size, mostMedia)
	case bytes.HasPrefix(content, []byte("%PDF-")):
		return min(pages(content)*page, mostMedia)
	}
	return min(Text(content), mostMedia)
}

// audioRate is the bytes in a second, which only a PCM WAV file states up front.
func (m Media) audioRate() int64 {
	head, _ := decode(m.Base64[:min(len(m.Base64), 48)])
	if len(head) < 36 || string(head[8:16]) != "WAVEfmt " || binary.LittleEndian.Uint16(head[20:]) != 1 {
		return audioBytesPerSecond
	}
	channels, bits := int64(binary.LittleEndian.Uint16(head[22:])), int64(binary.LittleEndian.Uint16(head[34:]))
	return max(int64(binary.LittleEndian.Uint32(head[24:]))*channels*bits/8, audioBytesPerSecond)
}

var pageObject = lazy.Regexp(`/Type\s{0,8}/Page\b`)

func pages(pdf []byte) int64 {
	n := int64(len(pageObject.Compiled().FindAllIndex(pdf, mostMedia/page+1)))
	if n == 0 || bytes.Contains(pdf, []byte("/ObjStm")) {
		return max(n, 1+int64(len(pdf))/pageBytes)
	}
	return n
}

// decode reads either alphabet of base64, padded or not.
func decode(text []byte) (content []byte, whole bool) {
	encoding := base64.RawStdEncoding
	if bytes.ContainsAny(text, "-_") {
		encoding = base64.RawURLEncoding
	}
	content, err := encoding.AppendDecode(nil, bytes.TrimRight(text, "=\r\n"))
	return content, err == nil
}

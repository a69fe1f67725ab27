// Package fields reads one field of a request whose server is unknown.
//
// Servers disagree about repeated keys, letter case, the query string and what a
// Content-Type means. It promises to give a value only where they would agree on
// it, so that a client cannot show the guard one value and the server another.
package fields

import (
	"bytes"
	"errors"
	"io"
	"mime"
	"mime/multipart"
	"net/url"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/weir/weir/adapters/internal/toolcall"
)

// Request is the parts of a request that can hold a field.
type Request struct {
	Query, ContentType string
	Body               []byte
}

// Read returns the value of a top-level field, which is empty if it is absent.
// It fails if the field is there twice, is not a string or a number, or could be
// hidden in a body that cannot be parsed.
func (r Request) Read(name string) (value string, ok bool) {
	s := search{name: toolcall.Fold(name)}
	if !s.form(r.Query) || !s.body(r) || s.found > 1 {
		return "", false
	}
	return s.value, true
}

// search counts the places that hold a field. Its methods return false for what
// cannot be read.
type search struct {
	name, value string
	found       int
}

func (s *search) is(key string) bool {
	key, _, _ = strings.Cut(key, "\x00")
	return toolcall.Fold(strings.TrimSpace(key)) == s.name
}

// nests reports whether a form's key is one such as email[], which some servers
// take for the field.
func (s *search) nests(key string) bool {
	base, _, _ := strings.Cut(strings.TrimLeft(key, "[]"), "[")
	return !s.is(key) && s.is(strings.TrimRight(base, "]"))
}

func (s *search) take(value string) { s.value, s.found = value, s.found+1 }

func (s *search) body(r Request) bool {
	text := bytes.TrimSpace(r.Body)
	if len(text) == 0 {
		return true
	}
	kind, params, _ := mime.ParseMediaType(r.ContentType)
	if charset := strings.ToLower(params["charset"]); charset != "" && charset != "utf-8" && charset != "iso-8859-1" {
		return false
	}
	// Many servers decode JSON whatever the Content-Type says.
	isJSON := text[0] == '{' || text[0] == '['
	if isJSON && !s.json(text) {
		return false
	}
	switch kind {
	case "application/x-www-form-urlencoded":
		// Zero bytes or a byte-order mark may be JSON in another encoding.
		return bytes.IndexByte(text, 0) < 0 && !bytes.HasPrefix(text, []byte("\uFEFF")) && s.form(string(r.Body))
	case "multipart/form-data":
		return s.multipart(multipart.NewReader(bytes.NewReader(r.Body), params["boundary"]))
	default:
		return isJSON
	}
}

func (s *search) form(text string) bool {
	for pair := range strings.SplitSeq(text, "&") {
		// Some servers also split at semicolons.
		for part := range strings.SplitSeq(pair, ";") {
			key, value, _ := strings.Cut(part, "=")
			key, _ = url.QueryUnescape(key)
			if s.nests(key) {
				return false
			}
			if s.is(key) {
				value, err := url.QueryUnescape(value)
				if err != nil || part != pair {
					return false
				}
				s.take(value)
			}
		}
	}
	return true
}

func (s *search) multipart(parts *multipart.Reader) bool {
	for {
		part, err := parts.NextRawPart()
		if err != nil {
			return err == io.EOF // a wrapped EOF is a body that was cut short
		}
		name := part.FormName()
		if name == "" || s.nests(name) {
			return false
		}
		if s.is(name) {
			value, err := io.ReadAll(part)
			if err != nil || part.Header.Get("Content-Transfer-Encoding") != "" {
				return false
			}
			s.take(string(value))
		}
	}
}

// json also looks in each object of a top-level array, which is a batch of calls.
func (s *search) json(text []byte) bool {
	in := jsontext.NewDecoder(bytes.NewReader(text), jsontext.AllowDuplicateNames(true))
	depth := 1
	if text[0] == '[' {
		depth = 2
	}
	for {
		token, err := in.ReadToken()
		if err != nil {
			return false
		}
		if in.StackDepth() == 0 {
			_, err := in.ReadToken()
			return errors.Is(err, io.EOF)
		}
		kind, read := in.StackIndex(in.StackDepth())
		if isKey := kind == '{' && read%2 == 1; isKey && in.StackDepth() == depth && s.is(token.String()) {
			value, err := in.ReadToken()
			if err != nil || value.Kind() != '"' && value.Kind() != '0' {
				return false
			}
			s.take(value.String())
		}
	}
}

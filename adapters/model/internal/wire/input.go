package wire

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"errors"
	"hash/maphash"
	"io"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/weir/weir/adapters/model/internal/recall"
	"github.com/weir/weir/adapters/model/internal/tokens"
)

// No error quotes the body, which may hold a prompt.
var (
	errNotJSON   = errors.New("the body is not one JSON object")
	errDuplicate = errors.New("an object in the body has the same name twice")
	errTooWide   = errors.New("an object in the body has too many members, or lies too deep")
)

const maxNesting = 512

// usualMark is the most tokens that a cache mark comes to.
const usualMark = 64

// role is what a value at some path of a request is to the model. Roles go by whole
// paths, with arrays left out, so that text elsewhere cannot pass for a cheap image.
type role int

const (
	asText role = iota
	asImage
	asAudio
	asVideo
	// asPart is text, or an object that may hold a file.
	asPart
	// asFile has its media type with it, if it has one.
	asFile
	asSealed
	// asTokens is text, or numbers that are one token each.
	asTokens
)

// within adds each of the members under each of the parents to roles.
func within(parents []string, members, roles map[string]role) map[string]role {
	for _, parent := range parents {
		for name, r := range members {
			roles[parent+name] = r
		}
	}
	return roles
}

// input adds up what a request shows the model. Every name and value counts,
// which covers tool schemas and the framing around each message.
type input struct {
	model string
	roles map[string]role
	dec   *jsontext.Decoder
	path  []byte
	text  []byte

	tokens, audio        int64
	caches, cachesAnHour bool
	// instructs says that the request turns on a feature that is explained to the model.
	instructs bool
	// refers says that an item of the input is only the id of one that the provider keeps.
	refers bool

	// pieces are the members of the request, with each item of a list by itself. The
	// members lie at pieceDepth, and hash is that of the piece being read.
	pieces          []recall.Piece
	pieceDepth      int
	hash            maphash.Hash
	inPiece, inMark bool
}

// pieceSeed is secret, so that a guest cannot make one piece pass for another.
var pieceSeed = maphash.MakeSeed()

// measureInput also checks that the body is JSON without duplicate names.
func measureInput(roles map[string]role, model string, enveloped bool, body []byte) (*input, error) {
	in := &input{model: model, roles: roles, dec: jsontext.NewDecoder(bytes.NewBuffer(body), jsontext.AllowInvalidUTF8(true))}
	if in.pieceDepth = 1; enveloped {
		in.pieceDepth = 2
	}
	in.hash.SetSeed(pieceSeed)
	switch err := in.walk(asText); {
	case errors.Is(err, jsontext.ErrDuplicateName):
		return nil, errDuplicate
	case errors.Is(err, errTooWide):
		return nil, err
	case err != nil:
		return nil, errNotJSON
	}
	if _, err := in.dec.ReadToken(); !errors.Is(err, io.EOF) {
		return nil, errNotJSON
	}
	return in, nil
}

// walk reads a value, and notes it if it is a piece.
func (in *input) walk(r role) error {
	kind, depth := in.dec.PeekKind(), in.dec.StackDepth()
	inList, _ := in.dec.StackIndex(depth)
	if isPiece := depth == in.pieceDepth && kind != '[' || depth == in.pieceDepth+1 && inList == '['; !isPiece || in.inPiece {
		return in.walkValue(r, kind)
	}
	before := in.tokens
	in.hash.Reset()
	in.note(in.path)
	in.inPiece = true
	err := in.walkValue(r, kind)
	if in.inPiece = false; len(in.pieces) < recall.MaxPieces {
		in.pieces = append(in.pieces, recall.Piece{Hash: in.hash.Sum64(), Tokens: in.tokens - before})
	}
	return err
}

// note adds to the hash of a piece. Clients move their cache marks from turn to turn, so those are left out.
func (in *input) note(text []byte) {
	if !in.inMark {
		_, _ = in.hash.Write(text) // A hash takes all.
		_ = in.hash.WriteByte(0)
	}
}

func (in *input) walkValue(r role, kind jsontext.Kind) error {
	switch {
	case in.dec.StackDepth() > maxNesting:
		return errTooWide
	case kind == '[':
		return in.each(func() error { return in.walk(r) })
	case kind == '{' && r >= asImage && r <= asFile:
		return in.walkFile(r)
	case kind == '{':
		return in.eachMember(func(string) error { return in.walk(in.roles[string(in.path)]) })
	}
	value, err := in.dec.ReadValue()
	in.note(value)
	switch {
	case err != nil:
		return err
	case kind == '"':
		in.addString(r, in.unquote(value))
	case kind == '0' && r != asTokens:
		in.tokens += int64(len(value))
	default:
		in.tokens++
	}
	return nil
}

func (in *input) each(item func() error) error {
	_, err := in.dec.ReadToken()
	for err == nil && in.dec.PeekKind() != '}' && in.dec.PeekKind() != ']' {
		in.tokens++
		err = item()
	}
	if err == nil {
		_, err = in.dec.ReadToken()
	}
	return err
}

func (in *input) eachMember(value func(name string) error) error {
	parent, members := len(in.path), 0
	var hasID, hasContent bool
	defer func() {
		in.path = in.path[:parent]
		in.refers = in.refers || hasID && !hasContent && string(in.path) == ".input"
	}()
	return in.each(func() error {
		quoted, err := in.dec.ReadValue()
		if members++; err != nil || members > maxMembers {
			return cmp.Or(err, errTooWide)
		}
		name := in.unquote(quoted)
		in.tokens += tokens.Text(name)
		hasID, hasContent = hasID || string(name) == "id", hasContent || string(name) != "id" && string(name) != "type"
		// No path with a role has a long name, or a dot in one.
		if len(name) > 32 || bytes.IndexByte(name, '.') >= 0 {
			name = nil
		}
		in.path = append(append(in.path[:parent], '.'), name...)
		switch isObject := in.dec.PeekKind() == '{'; string(name) {
		case "cache_control", "cachePoint":
			if isObject && !in.inMark {
				return in.mark(func() error { return value(string(name)) })
			}
		case "citations", "output_config", "output_format", "outputConfig":
			in.instructs = in.instructs || isObject
		}
		in.note(quoted)
		return value(string(name))
	})
}

// mark reads a cache mark, which the model is not shown. A large one is something else,
// and makes its piece a new one.
func (in *input) mark(read func() error) error {
	before := in.tokens
	in.caches, in.inMark = true, true
	err := read()
	if in.inMark = false; in.tokens-before > usualMark {
		in.note([]byte(rand.Text()))
	}
	return err
}

// unquote returns a string's content, which is valid until the next call.
func (in *input) unquote(quoted []byte) []byte {
	if bytes.IndexByte(quoted, '\\') < 0 {
		return quoted[1 : len(quoted)-1]
	}
	in.text = appendUnquoted(in.text[:0], quoted)
	return in.text
}

func (in *input) addString(r role, text []byte) {
	switch r {
	case asText, asTokens, asPart:
		in.tokens += tokens.Text(text)
		in.cachesAnHour = in.cachesAnHour || string(text) == "1h" && bytes.HasSuffix(in.path, []byte(".ttl"))
	case asSealed:
		in.tokens += tokens.Sealed(len(text))
	default:
		in.addFile(r, "", text)
	}
}

// walkFile reads an object that holds a file or refers to one.
func (in *input) walkFile(r role) error {
	var mediaType, sourceType string
	var contents []jsontext.Value
	err := in.eachMember(func(name string) (err error) {
		if in.dec.PeekKind() != '"' {
			return in.walk(asText)
		}
		switch name {
		case "data", "url", "uri", "file_data", "file_id", "fileUri", "file_uri":
			value, err := in.dec.ReadValue()
			contents = append(contents, value.Clone())
			in.note(value)
			return err
		case "media_type", "mimeType", "mime_type":
			return json.UnmarshalDecode(in.dec, &mediaType)
		case "type":
			return json.UnmarshalDecode(in.dec, &sourceType)
		}
		return in.walk(asText)
	})
	if err != nil {
		return err
	}
	in.note([]byte(mediaType + " " + sourceType))
	for _, content := range contents {
		if sourceType == "text" {
			in.addString(asText, in.unquote(content))
		} else {
			in.addFile(r, mediaType, in.unquote(content))
		}
	}
	return nil
}

// addFile counts a file given as a data URL, as bare base64, or by a URL or an id.
func (in *input) addFile(r role, mediaType string, content []byte) {
	head := content[:min(len(content), 128)]
	if comma := bytes.IndexByte(head, ','); comma >= 0 && bytes.HasPrefix(head, []byte("data:")) {
		mediaType, content = string(head[len("data:"):comma]), content[comma+1:]
	} else if bytes.Contains(head, []byte("://")) || bytes.HasPrefix(head, []byte("file")) && len(content) < 128 {
		content = nil
	}
	// An image field that declares something else, as some providers allow, holds that.
	mediaType = cmp.Or(strings.ToLower(mediaType), map[role]string{asImage: "image", asAudio: "audio", asVideo: "video"}[r])
	file := tokens.Media{Type: mediaType, Base64: content}
	n := file.Tokens(in.model)
	if in.tokens += n; file.IsAudio() {
		in.audio += n
	}
}

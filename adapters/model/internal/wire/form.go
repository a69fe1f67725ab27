package wire

import (
	"bytes"
	"errors"
	"io"
	"mime"
	"mime/multipart"
	"net/textproto"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/weir/weir/events/lazy"
)

const maxFormParts = 256

var (
	errNotForm = errors.New("the body is not a whole form of up to 255 parts with plain names")
	fieldName  = lazy.Regexp(`^\w+(?:\[\w*\])*$`)
)

// form is a multipart body, written anew so that the provider finds only the parts that were read here.
type form struct {
	contentType string
	body        []byte
}

// IsForm reports whether a body is read as a form.
func IsForm(route Route, contentType string) bool {
	if formats[route.Format].byToken == nil {
		return false
	}
	media, _, _ := mime.ParseMediaType(contentType)
	return media == "multipart/form-data"
}

// Parse is [ParseRequest] for a body of any content type.
func Parse(provider string, route Route, contentType string, body []byte) (*Request, error) {
	if !IsForm(route, contentType) {
		return ParseRequest(provider, route, body)
	}
	_, options, _ := mime.ParseMediaType(contentType)
	document, rewritten, err := readForm(multipart.NewReader(bytes.NewReader(body), options["boundary"]))
	if err != nil {
		return nil, errNotForm
	}
	r, err := ParseRequest(provider, route, document)
	if err == nil {
		// The document has the files once more, and is not sent.
		r.form, r.top.object, r.tools, r.estimate.in.dec = rewritten, new(object), nil, nil
	}
	return r, err
}

// ContentType is that of [Request.Body].
func (r *Request) ContentType() string {
	if r.form != nil {
		return r.form.contentType
	}
	return "application/json"
}

// readForm also returns the form as a JSON object, with its files in base64.
func readForm(parts *multipart.Reader) (document []byte, _ *form, _ error) {
	var body bytes.Buffer
	out, values := multipart.NewWriter(&body), map[string][]jsontext.Value{}
	for range maxFormParts {
		part, err := parts.NextPart()
		if err == io.EOF { //nolint:errorlint // A form that is cut short has an error that wraps this one.
			_ = out.Close() // A buffer takes all.
			document, err = formAsJSON(values)
			return document, &form{out.FormDataContentType(), body.Bytes()}, err
		}
		if err != nil || !fieldName.MatchString(part.FormName()) {
			break
		}
		content, err := io.ReadAll(part)
		if err != nil {
			break
		}
		header := textproto.MIMEHeader{"Content-Disposition": {`form-data; name="` + part.FormName() + `"`}}
		var value []byte
		switch {
		case part.FileName() != "":
			header.Set("Content-Disposition", multipart.FileContentDisposition(part.FormName(), strings.Map(plainInFileName, part.FileName())))
			if media, _, err := mime.ParseMediaType(part.Header.Get("Content-Type")); err == nil {
				header.Set("Content-Type", media)
			}
			value, _ = json.Marshal(content) // Any bytes have a base64 form.
		case part.FormName() == "stream":
			value = bytes.ToLower(content)
		default:
			value, _ = jsontext.AppendQuote(nil, content) // The only error is invalid UTF-8, which comes out as U+FFFD.
		}
		values[part.FormName()] = append(values[part.FormName()], value)
		to, _ := out.CreatePart(header) // A buffer takes all.
		_, _ = to.Write(content)
	}
	return nil, nil, errNotForm
}

func plainInFileName(c rune) rune {
	if c < ' ' || strings.ContainsRune(`"\;`, c) {
		return '_'
	}
	return c
}

// formAsJSON makes a list of a name that is repeated, so that a second model or count is refused.
func formAsJSON(values map[string][]jsontext.Value) ([]byte, error) {
	members := make(map[string]jsontext.Value, len(values))
	for name, list := range values {
		if members[name] = list[0]; len(list) > 1 {
			var err error
			if members[name], err = json.Marshal(list); err != nil {
				return nil, err
			}
		}
	}
	return json.Marshal(members)
}

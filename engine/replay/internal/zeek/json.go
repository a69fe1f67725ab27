package zeek

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/weir/weir/events"
)

// ErrNotZeek marks a line that is not a row of a Zeek log in JSON.
var ErrNotZeek = errors.New("the line is not from a Zeek log")

// scalar is a string or a number, as text.
type scalar string

func (s *scalar) UnmarshalJSON(data []byte) error {
	if text := string(data); text != "null" {
		*s = scalar(strings.Trim(text, `"`))
	}
	return nil
}

// ParseJSON reads one row. Log shippers respell id.orig_h with an underscore or
// as a nested object, and it takes those too.
func ParseJSON(line []byte) (*events.SecurityEvent, error) {
	var in struct {
		TS          scalar `json:"ts"`
		UID         string `json:"uid"`
		TransID     scalar `json:"trans_id"`
		Dotted      string `json:"id.orig_h"`
		Underscored string `json:"id_orig_h"`
		Nested      struct {
			Client string `json:"orig_h"`
		} `json:"id"`
		Query     string `json:"query"`
		QType     scalar `json:"qtype"`
		QTypeName string `json:"qtype_name"`
	}
	err := json.Unmarshal(line, &in, jsontext.AllowInvalidUTF8(true))
	client := cmp.Or(in.Dotted, in.Underscored, in.Nested.Client)
	if client == "" {
		return nil, ErrNotZeek
	}
	if semantic, ok := errors.AsType[*json.SemanticError](err); ok {
		return nil, fmt.Errorf("%s in this Zeek row is not a string", semantic.JSONPointer.LastToken())
	} else if err != nil {
		return nil, fmt.Errorf("this Zeek row is not valid JSON: %w", err)
	}
	r := row{string(in.TS), in.UID, string(in.TransID), client, unescape(in.Query, false), string(in.QType), in.QTypeName}
	// Tools that convert TSV to JSON leave its markers in.
	if r.query == "-" || r.query == "(empty)" {
		r.query = ""
	}
	return r.event()
}

package events

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// Limits on what is read.
const (
	// MaxEventBytes is the size of the largest event, as JSON.
	MaxEventBytes = 1 << 20
	// MaxBatch is the most events in one request.
	MaxBatch = 1024
	// maxDepth is the deepest nesting in a tool call's arguments, the only part
	// of an event whose shape is free.
	maxDepth = 64
)

var (
	strict = json.RejectUnknownMembers(true)
	// lenient also takes numbers and times as people write them. It is slower,
	// so it only runs on what strict refuses.
	lenient = json.JoinOptions(strict, json.WithUnmarshalers(json.JoinUnmarshalers(
		fromScalar(ParseTime), fromScalar(parseWhole), fromScalar(parseNumber),
	)))
)

// Parse reads one event from JSON. Field names are case-sensitive, and an
// unknown or repeated one is an error that names it. The event is not yet
// normalised.
func Parse(data []byte) (*SecurityEvent, error) { return new(Parser).Parse(data) }

// Parser reads one event after another into the same memory. The zero value is
// ready. It is not safe for concurrent use.
type Parser struct {
	event SecurityEvent
	// The bodies are kept apart from the event, which has only that of its type.
	dns    *DNS
	http   *HTTP
	net    *Net
	ws     *WS
	mcp    *MCP
	model  *Model
	plugin *Plugin
	signal *Signal
}

// Parse is like the function [Parse], but its next call overwrites the event and its
// body. Strings and maps that were taken from them stay as they are.
func (p *Parser) Parse(data []byte) (*SecurityEvent, error) {
	if len(data) > MaxEventBytes {
		return nil, errTooLarge
	}
	e := &p.event
	if !p.scan(data) {
		if *e = (SecurityEvent{}); json.Unmarshal(data, e, strict) != nil {
			*e = SecurityEvent{}
			if err := json.Unmarshal(data, e, lenient); err != nil {
				return nil, explain(err)
			}
		}
	}
	if err := checkYear(e.Time); err != nil {
		return nil, fmt.Errorf("time: %w", err)
	}
	return e, nil
}

var (
	errTooLarge = fmt.Errorf("the event is larger than the limit of %d bytes", MaxEventBytes)
	errTooDeep  = fmt.Errorf("the event is nested deeper than the limit of %d levels", maxDepth)
)

func deeperThan(value any, levels int) bool {
	switch value := value.(type) {
	case map[string]any:
		for _, member := range value {
			if levels == 0 || deeperThan(member, levels-1) {
				return true
			}
		}
	case []any:
		for _, item := range value {
			if levels == 0 || deeperThan(item, levels-1) {
				return true
			}
		}
	}
	return false
}

func fromScalar[T time.Time | int64 | float64](parse func(string) (T, error)) *json.Unmarshalers {
	return json.UnmarshalFromFunc(func(dec *jsontext.Decoder, into *T) error {
		if kind := dec.PeekKind(); kind != '"' && kind != '0' {
			return errors.ErrUnsupported
		}
		token, err := dec.ReadToken()
		if err == nil {
			*into, err = parse(token.String())
		}
		return err
	})
}

func parseNumber(text string) (float64, error) {
	plain := strings.ReplaceAll(strings.TrimSpace(text), "_", "")
	n, err := strconv.ParseFloat(plain, 64)
	if err != nil || !decimal.MatchString(plain) {
		return 0, fmt.Errorf("%q is not a number", clip(text))
	}
	return n, nil
}

func parseWhole(text string) (int64, error) {
	n, err := parseNumber(text)
	if err != nil || n != math.Trunc(n) || math.Abs(n) > 1<<53 {
		return 0, fmt.Errorf("%q is not a whole number of a size that fits", clip(text))
	}
	return int64(n), nil
}

// explain rewords the decoder's errors in terms of events, not Go types.
func explain(err error) error {
	if semantic, ok := errors.AsType[*json.SemanticError](err); ok {
		field := fieldName(semantic.JSONPointer)
		switch {
		case errors.Is(err, json.ErrUnknownName):
			return fmt.Errorf("unknown field %q", field)
		case field == "":
			return errors.New("an event must be a JSON object")
		case semantic.Err != nil:
			return fmt.Errorf("%s: %w", field, semantic.Err)
		default:
			return fmt.Errorf("%s cannot be %s", field, kindName(semantic.JSONKind))
		}
	}
	if syntactic, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		switch {
		case errors.Is(err, jsontext.ErrDuplicateName):
			return fmt.Errorf("the field %q appears twice", fieldName(syntactic.JSONPointer))
		case strings.Count(string(syntactic.JSONPointer), "/") >= maxDepth:
			return errTooDeep
		default:
			return fmt.Errorf("bad JSON at byte %d: %w", syntactic.ByteOffset+1, syntactic.Err)
		}
	}
	return fmt.Errorf("bad JSON: %w", err)
}

func fieldName(pointer jsontext.Pointer) string {
	return clip(strings.ReplaceAll(strings.TrimPrefix(string(pointer), "/"), "/", "."))
}

func kindName(kind jsontext.Kind) string {
	switch kind {
	case '{':
		return "an object"
	case '[':
		return "an array"
	case '"':
		return "a string"
	case '0':
		return "a number"
	default:
		return kind.String()
	}
}

package wire

import (
	"cmp"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// Refusal is an answer that Weir gives in the provider's place.
type Refusal struct {
	Status  int
	Message string
	// RetryAfter is how long to wait before trying again. Zero means not to.
	RetryAfter time.Duration
	// AWS adds what AWS's SDKs read, since Bedrock's routes have clients of several kinds.
	AWS bool
}

// For returns the refusal in the form that the request's sender acts on. Codex and
// Gemini CLI hide or retry a 403 or a 429 whatever its headers say, but show a 400 and stop.
func (r Refusal) For(request http.Header) Refusal {
	agent := request.Get("User-Agent")
	codex := strings.HasPrefix(agent, "codex") || strings.HasPrefix(strings.ToLower(request.Get("Originator")), "codex")
	final := r.RetryAfter == 0 && (r.Status == http.StatusForbidden || r.Status == http.StatusTooManyRequests)
	switch {
	case final && (codex || strings.HasPrefix(agent, "GeminiCLI")):
		r.Status = http.StatusBadRequest
	case codex && r.Status == http.StatusTooManyRequests:
		// Codex gives up on any 429, but tries a 503 again.
		r.Status = http.StatusServiceUnavailable
	}
	return r
}

// Event returns the refusal as a message on a Responses websocket.
func (r Refusal) Event(lane string) []byte {
	header, headers := http.Header{}, map[string]string{}
	var event struct {
		Type    string            `json:"type"`
		Status  int               `json:"status"`
		Lane    string            `json:"stream_id,omitempty"`
		Error   jsontext.Value    `json:"error"`
		Headers map[string]string `json:"headers"`
	}
	// What Render returns always decodes, and encodes again.
	_ = json.Unmarshal(r.Render(Responses, header), &event, lenient)
	for name := range header {
		headers[strings.ToLower(name)] = header.Get(name)
	}
	event.Type, event.Status, event.Lane, event.Headers = "error", r.Status, lane, headers
	data, _ := json.Marshal(event, lenient, json.Deterministic(true))
	return data
}

// ErrorFormat is the format whose errors the client of a request can read.
func ErrorFormat(provider, path string, header http.Header) Format {
	switch route := Classify(provider, http.MethodPost, path); {
	case route.Format != 0:
		return route.Format.Dialect()
	case provider == "anthropic", header.Get("Anthropic-Version") != "":
		return Anthropic
	case provider == "gemini" && !strings.Contains(path, "/openai/"), header.Get("X-Goog-Api-Key") != "":
		return Gemini
	}
	return Chat
}

// errorNames are what each API calls a failure.
type errorNames struct{ openAI, anthropic, gemini, aws string }

func (r Refusal) names() errorNames {
	switch {
	case r.Status == http.StatusTooManyRequests && r.RetryAfter == 0:
		return errorNames{"insufficient_quota", "billing_error", "RESOURCE_EXHAUSTED", "ServiceQuotaExceededException"}
	case r.Status == http.StatusTooManyRequests:
		return errorNames{"rate_limit_exceeded", "rate_limit_error", "RESOURCE_EXHAUSTED", "ThrottlingException"}
	case r.Status == http.StatusForbidden:
		return errorNames{"permission_error", "permission_error", "PERMISSION_DENIED", "AccessDeniedException"}
	case r.Status == http.StatusNotFound:
		return errorNames{"invalid_request_error", "not_found_error", "NOT_FOUND", "ResourceNotFoundException"}
	case r.Status == http.StatusRequestEntityTooLarge:
		return errorNames{"invalid_request_error", "request_too_large", "INVALID_ARGUMENT", "ValidationException"}
	case r.Status >= http.StatusInternalServerError:
		return errorNames{"server_error", "api_error", "UNAVAILABLE", "ServiceUnavailableException"}
	}
	return errorNames{"invalid_request_error", "invalid_request_error", "INVALID_ARGUMENT", "ValidationException"}
}

// Render sets the refusal's headers and returns its body.
func (r Refusal) Render(format Format, header http.Header) []byte {
	type fields = map[string]any
	names, message := r.names(), "weir: "+r.Message
	seconds := strconv.FormatInt(int64((r.RetryAfter+time.Second-1)/time.Second), 10)
	var body fields
	switch format {
	case Anthropic:
		body = fields{"type": "error", "error": fields{"type": names.anthropic, "message": message}}
	case Gemini:
		failure := fields{"code": r.Status, "status": names.gemini, "message": message}
		if body = (fields{"error": failure}); r.RetryAfter > 0 {
			failure["details"] = []fields{{"@type": "type.googleapis.com/google.rpc.RetryInfo", "retryDelay": seconds + "s"}}
		}
	default:
		body = fields{"error": fields{"type": names.openAI, "code": names.openAI, "param": nil, "message": message}}
	}
	if r.AWS {
		body["message"] = message
		header.Set("X-Amzn-Errortype", names.aws)
	}
	header.Set("Content-Type", "application/json")
	header.Set("X-Should-Retry", strconv.FormatBool(r.RetryAfter > 0))
	if r.RetryAfter > 0 {
		header.Set("Retry-After", seconds)
		header.Set("Retry-After-Ms", strconv.FormatInt(cmp.Or(r.RetryAfter.Milliseconds(), 1), 10))
	}
	// Strings and numbers always encode.
	data, _ := json.Marshal(body, lenient, json.Deterministic(true))
	return data
}

package jsonrpc

import (
	"fmt"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// progressToken is as it was written, or empty if the request asks for no progress.
func progressToken(meta jsontext.Value) string {
	var fields struct {
		Token jsontext.Value `json:"progressToken"`
	}
	if !present(meta) || json.Unmarshal(meta, &fields) != nil || Key(fields.Token) == "" {
		return ""
	}
	return string(fields.Token)
}

// Waiting is the nth notification that the frame waits for approval, as one line for
// each request that asked for progress. Progress must rise, so it counts in
// millionths, which leaves the whole numbers to the server.
func (f Frame) Waiting(n int) (lines [][]byte) {
	for i := range f.Messages {
		if m := &f.Messages[i]; m.ID != nil && m.progressToken != "" {
			lines = append(lines, fmt.Appendf(nil, `{"jsonrpc":"2.0","method":"notifications/progress","params":`+
				`{"progressToken":%s,"progress":%.6f,"message":"Weir is waiting for an operator's approval"}}`+"\n", m.progressToken, float64(n)/1e6))
		}
	}
	return lines
}

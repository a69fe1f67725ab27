package wire

import (
	"net/http"
	"slices"
	"strings"
)

// Codex has fields left out of a reply with x-codex-exclude and x-codex-exclude-stream-fields.
// They take paths that reach into the usage, so only those that metering does not read may pass.
var harmlessOmissions = []string{"tools", "instructions", "usage.attribution", "delta.sequence_number", "reasoning.added.encrypted_content"}

func namesOmissions(name string) bool {
	return len(name) >= len("xcodexexclude") && strings.Contains(strings.ToLower(separators.Replace(name)), "xcodexexclude")
}

func harmless(list string) string {
	return strings.Join(slices.DeleteFunc(strings.Split(list, ","), func(field string) bool {
		return !slices.Contains(harmlessOmissions, strings.TrimSpace(field))
	}), ",")
}

// KeepHarmlessOmissions takes out of a request's header what could hide the usage.
func KeepHarmlessOmissions(header http.Header) {
	for name, values := range header {
		if !namesOmissions(name) {
			continue
		}
		if header[name] = []string{harmless(strings.Join(values, ","))}; header[name][0] == "" {
			delete(header, name)
		}
	}
}

// checkOmissions is for a websocket message, whose client_metadata stands in for headers.
func checkOmissions(top fields) {
	metadata, _ := top.child("client_metadata")
	for _, m := range metadata.members {
		if !namesOmissions(m.name) {
			continue
		}
		if value := metadata.document[m.start:m.end]; value[0] != '"' || decode[string](value) != harmless(decode[string](value)) {
			top.fail("client_metadata", "leaves fields out of the reply that could hide its usage")
			return
		}
	}
}

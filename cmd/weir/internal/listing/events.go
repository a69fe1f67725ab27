package listing

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/weir/weir/events"
)

// Event says what an event attempted, after the name of its protocol.
func Event(e *events.SecurityEvent) string {
	var what string
	switch {
	case e == nil:
		return ""
	case e.DNS != nil:
		what = e.DNS.QName
	case e.HTTP != nil:
		what = e.HTTP.Method + " " + e.HTTP.Host + cmp.Or(e.HTTP.RawPath, e.HTTP.Path)
	case e.Net != nil && e.Net.Sent > 0:
		what = fmt.Sprintf("%d bytes to %s", e.Net.Sent, e.Net.Host)
	case e.Net != nil:
		what = fmt.Sprintf("%d bytes from %s", e.Net.Received, e.Net.Host)
	case e.WS != nil:
		what = e.WS.Connection
	case e.MCP != nil:
		what = e.MCP.Server + " " + cmp.Or(e.MCP.Tool, e.MCP.Method)
	case e.Model != nil:
		what = e.Model.Name
	case e.Plugin != nil:
		what = e.Plugin.Name + " " + e.Plugin.Operation
	case e.Signal != nil:
		what = e.Signal.Name
	}
	return strings.TrimSpace(cmp.Or(e.Type.Body(), string(e.Type)) + " " + strings.TrimSpace(what))
}

// AskColumns are those of a list of asks, with more after the id.
func AskColumns(more ...Column[events.AskRecord]) []Column[events.AskRecord] {
	type row = events.AskRecord
	columns := append([]Column[row]{{Title: "ID", Cell: func(a row) string { return a.ID }}}, more...)
	return append(columns, []Column[row]{
		{Title: "CORP", Cell: func(a row) string { return a.Corp }},
		{Title: "VM", Cell: func(a row) string { return a.VM }},
		{Title: "COUNT", Cell: func(a row) string { return strconv.FormatInt(a.Count, 10) }},
		{Title: "REASON", Cell: func(a row) string { return a.Reason }},
		{Title: "EVENT", Cell: func(a row) string { return WholeEvent(a.Event) }},
	}...)
}

// WholeEvent shortens nothing, because a person approves what it shows.
func WholeEvent(e *events.SecurityEvent) string {
	text := Event(e)
	if e != nil && e.HTTP != nil {
		if e.HTTP.Query != "" {
			text += "?" + e.HTTP.Query
		}
		if port := e.HTTP.Port; port != 0 && port != 80 && port != 443 {
			text += fmt.Sprintf(" on port %d", port)
		}
		if e.HTTP.Bytes > 0 {
			text += fmt.Sprintf(" with a body of %d bytes", e.HTTP.Bytes)
		}
	}
	if e != nil && e.MCP != nil && len(e.MCP.Arguments) > 0 {
		arguments, _ := json.Marshal(e.MCP.ExactArguments(), json.Deterministic(true)) // they came from JSON
		text += " " + string(arguments)
	}
	return text
}

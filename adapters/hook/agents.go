package hook

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/weir/weir/events"
)

// ClaudeCode answers one run of a Claude Code hook. For a PreToolUse call that is
// refused it writes the denial to out. Claude Code's other hook events pass, and
// any other event is an error. It waits out an ask until ctx ends, which must be
// before Claude Code's own time-out.
func ClaudeCode(ctx context.Context, cfg Config, in io.Reader, out io.Writer) error {
	return claudeCode.answer(ctx, cfg, in, out)
}

// Codex is [ClaudeCode] for Codex's PreToolUse hook.
func Codex(ctx context.Context, cfg Config, in io.Reader, out io.Writer) error {
	return codex.answer(ctx, cfg, in, out)
}

// Gemini is [ClaudeCode] for Gemini CLI's BeforeTool hook.
func Gemini(ctx context.Context, cfg Config, in io.Reader, out io.Writer) error {
	return gemini.answer(ctx, cfg, in, out)
}

// An agent is one dialect of hooks.
type agent struct {
	// name is the command's, and the mcp.server of the agent's built-in tools.
	name string
	// toolEvent comes before each tool call. otherEvents have no call to decide.
	toolEvent   string
	otherEvents []string
	// nameMCP rewrites a call of an MCP server's tool to that server and tool.
	nameMCP func(call *events.MCP, fields map[string]jsontext.Value) error
	denial  func(reason string) denial
}

const preToolUse = "PreToolUse"

var (
	claudeCode = agent{
		name: "claude-code", toolEvent: preToolUse, nameMCP: nameFromPrefix, denial: permissionDenial,
		otherEvents: strings.Fields(`ConfigChange CwdChanged DirectoryAdded Elicitation ElicitationResult FileChanged
			InstructionsLoaded MessageDisplay Notification PermissionDenied PermissionRequest PostCompact PostModelSwitch
			PostToolBatch PostToolUse PostToolUseFailure PreCompact PreModelSwitch SessionEnd SessionStart Setup Stop StopFailure
			SubagentStart SubagentStop TaskCompleted TaskCreated TeammateIdle UserPromptExpansion UserPromptSubmit
			WorktreeCreate WorktreeRemove`),
	}
	codex = agent{
		name: "codex", toolEvent: preToolUse, nameMCP: nameFromPrefix, denial: permissionDenial,
		otherEvents: strings.Fields(`Interrupt PermissionRequest PostCompact PostToolUse PreCompact SessionEnd SessionStart
			Stop SubagentStart SubagentStop UserPromptSubmit`),
	}
	gemini = agent{
		name: "gemini", toolEvent: "BeforeTool", nameMCP: nameFromContext,
		denial: func(reason string) denial { return denial{Decision: "deny", Reason: reason} },
		otherEvents: strings.Fields(`AfterAgent AfterModel AfterTool BeforeAgent BeforeModel BeforeToolSelection Notification
			PreCompress SessionEnd SessionStart`),
	}
)

// checkOther fails for an event that is not the agent's, since a tool may be about to run.
func (a *agent) checkOther(event string) error {
	if slices.Contains(a.otherEvents, event) {
		return nil
	}
	var commands []string
	for _, other := range []*agent{&claudeCode, &codex, &gemini} {
		if event == other.toolEvent || slices.Contains(other.otherEvents, event) {
			commands = append(commands, "weir hook "+other.name)
		}
	}
	if len(commands) > 0 {
		return fmt.Errorf("%s is another agent's hook event; use %s", event, strings.Join(commands, " or "))
	}
	return fmt.Errorf("weir hook %s does not know the hook event %.40q; set it up for %s only", a.name, event, a.toolEvent)
}

func nameFromPrefix(call *events.MCP, _ map[string]jsontext.Value) error {
	if rest, isMCP := strings.CutPrefix(call.Tool, "mcp__"); isMCP {
		if server, tool, _ := strings.Cut(rest, "__"); server != "" && tool != "" {
			call.Server, call.Tool = server, tool
		}
	}
	return nil
}

// nameFromContext does not split mcp_SERVER_TOOL, where either name may have underscores.
func nameFromContext(call *events.MCP, fields map[string]jsontext.Value) error {
	text := fields["mcp_context"]
	if text == nil || text.Kind() == 'n' {
		return nil
	}
	var names struct {
		Server string `json:"server_name"`
		Tool   string `json:"tool_name"`
	}
	if json.Unmarshal(text, &names) != nil || names.Server == "" || names.Tool == "" {
		return errors.New("the hook's mcp_context has no server_name and tool_name")
	}
	call.Server, call.Tool = names.Server, names.Tool
	return nil
}

// denial is a hook's output. Each agent reads its own fields.
type denial struct {
	Decision   string     `json:"decision,omitempty"`
	Reason     string     `json:"reason,omitempty"`
	Permission permission `json:"hookSpecificOutput,omitzero"`
}

type permission struct {
	Event    string `json:"hookEventName"`
	Decision string `json:"permissionDecision"`
	Reason   string `json:"permissionDecisionReason"`
}

func permissionDenial(reason string) denial {
	return denial{Permission: permission{preToolUse, "deny", reason}}
}

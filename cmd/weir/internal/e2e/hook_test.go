//go:build unix

package e2e

import (
	"bytes"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/events"
)

const hookRules = `
version: 1
rules:
  - {id: no-drop, event: mcp.request, match: 'mcp.server == "my_db" && mcp.tool == "drop__all" && mcp.method == "tools/call"', action: block}
  - {id: no-rm, event: mcp.request, match: 'mcp.server == "claude-code" && mcp.tool == "Bash" && mcp.arguments.command == "rm"', action: block}
  - {id: no-shell, event: mcp.request, match: 'mcp.server + "/" + mcp.tool in ["codex/Bash", "gemini/run_shell_command"] && mcp.arguments.command == "rm"', action: block}
  - {id: ask-deploy, event: mcp.request, match: 'mcp.tool == "Deploy"', action: ask}
`

const hookDenial = `{"hookSpecificOutput":{"hookEventName":"PreToolUse","permissionDecision":"deny","permissionDecisionReason":"Refused by Weir: `

func hookInput(tool, input string) string {
	return `{"session_id":"s","hook_event_name":"PreToolUse","tool_name":"` + tool + `","tool_input":` + input + `}`
}

func TestHookDecides(t *testing.T) {
	s := newSite(t, hookRules)
	engine := s.serve()
	s.env = append(s.env, "WEIR_NATS="+engine.addrs["nats"])
	check := func(input, want string, flags ...string) {
		t.Helper()
		out := s.weir(input, append([]string{"hook", "claude-code"}, flags...)...)
		if want == "" && out != "" || want != "" && !strings.HasPrefix(out, hookDenial+want) {
			t.Errorf("%.200s gave %q, want %q", input, out, want)
		}
	}
	check(hookInput("Bash", `{"command":"ls"}`), "")
	check(hookInput("Bash", `{"command":"rm"}`), "no-rm")
	check(hookInput("mcp__my_db__drop__all", `{}`), "no-drop")
	check(hookInput("Write", `{"content":"`+strings.Repeat("x", 1<<20)+`"}`), "the call is larger than the 1 MiB")
	engine.stop()
	check(hookInput("Bash", `{"command":"ls"}`), "the call could not be checked")
	check(hookInput("Bash", `{"command":"ls"}`), "", "--fail-open")
	check(`{"hook_event_name":"Stop"}`, "")
}

func TestHooksOfOtherAgents(t *testing.T) {
	s := newSite(t, hookRules)
	s.serve()
	beforeTool := func(tool, input string) string {
		return strings.Replace(hookInput(tool, input), "PreToolUse", "BeforeTool", 1)
	}
	const geminiDenial = `{"decision":"deny","reason":"Refused by Weir: `
	for _, c := range []struct{ agent, input, want string }{
		{"codex", hookInput("Bash", `{"command":"ls"}`), ""},
		{"codex", hookInput("Bash", `{"command":"rm"}`), hookDenial + "no-shell"},
		{"codex", hookInput("mcp__my_db__drop__all", `{}`), hookDenial + "no-drop"},
		{"codex", `{"hook_event_name":"Interrupt"}`, ""},
		{"gemini", beforeTool("run_shell_command", `{"command":"ls"}`), ""},
		{"gemini-cli", beforeTool("run_shell_command", `{"command":"rm"}`), geminiDenial + "no-shell"},
		{"gemini", beforeTool("mcp_my_db_drop__all", `{},"mcp_context":{"server_name":"my_db","tool_name":"drop__all","command":"db"}`), geminiDenial + "no-drop"},
		{"gemini", `{"hook_event_name":"AfterTool"}`, ""},
	} {
		if out := s.weir(c.input, "hook", c.agent); c.want == "" && out != "" || !strings.HasPrefix(out, c.want) {
			t.Errorf("%s: %s gave %q, want %q", c.agent, c.input, out, c.want)
		}
	}
}

func TestHookWaitsForAnAnswer(t *testing.T) {
	s := newSite(t, hookRules)
	engine := s.serve()
	operator, err := bus.Connect(bus.Config{URL: engine.addrs["nats"], Token: s.token(), Origin: "test"})
	s.must(err)
	defer operator.Close()
	waits, err := operator.Conn().SubscribeSync("weir.v1.wait.>")
	s.must(err)
	s.must(operator.Conn().Flush())
	seen := map[string]bool{}
	run := func(input string, answer func(ask string, hook *os.Process)) string {
		var out bytes.Buffer
		cmd := s.command("weir", "hook", "claude-code")
		cmd.Stdin, cmd.Stdout = strings.NewReader(hookInput("Deploy", input)), &out
		s.must(cmd.Start())
		var wait events.AskWait
		for wait.Ask == "" || seen[wait.Ask] {
			msg, err := waits.NextMsg(patience)
			s.must(err)
			s.must(json.Unmarshal(msg.Data, &wait))
		}
		seen[wait.Ask] = true
		answer(wait.Ask, cmd.Process)
		s.must(cmd.Wait())
		return out.String()
	}
	if out := run(`{"n":1}`, func(ask string, _ *os.Process) { s.weir("", "asks", "approve", ask) }); out != "" {
		t.Errorf("an approved call gave %s", out)
	}
	s.contains(run(`{"n":2}`, func(ask string, _ *os.Process) { s.weir("", "asks", "deny", ask) }), hookDenial, "denied by an operator")
	for _, sig := range []os.Signal{syscall.SIGTERM, syscall.SIGHUP} {
		s.contains(run(`{"n":"`+sig.String()+`"}`, func(_ string, hook *os.Process) { s.must(hook.Signal(sig)) }), hookDenial, "no answer came")
	}
	// The time may run out at any step, and each of them refuses.
	if out, errs, status := s.try(hookInput("Deploy", `{}`), "hook", "claude-code", "--wait", "50ms"); status != 2 && !strings.HasPrefix(out, hookDenial) {
		t.Errorf("a wait that ran out: exit %d: %s%s", status, out, errs)
	}
}

func TestHookFailsClosed(t *testing.T) {
	s := newSite(t, "")
	good := hookInput("Bash", `{}`)
	check := func(input, args, want string) {
		t.Helper()
		if out, errs, status := s.try(input, strings.Fields(args)...); status != 2 || out != "" || !strings.Contains(errs, want) {
			t.Errorf("weir %s with %s: exit %d: %s%s", args, input, status, out, errs)
		}
	}
	for input, want := range map[string]string{
		"":                                    "not one JSON object",
		good + good:                           "not one JSON object",
		"null":                                "no hook_event_name",
		hookInput("", `{}`):                   "no tool_name",
		hookInput("Bash", `"ls"`):             "tool_input",
		hookInput("Bash", `{"a":1,"A":2}`):    "only by case",
		hookInput("Bash", `{},"TOOL_NAME":1`): "only by case",
		good:                                  "no engine has run",
	} {
		check(input, "hook claude-code", want)
	}
	check(`{"hook_event_name":"BeforeTool"}`, "hook claude-code", "use weir hook gemini")
	check(`{"hook_event_name":"BeforeTool"}`, "hook codex", "use weir hook gemini")
	check(good, "hook gemini", "use weir hook claude-code or weir hook codex")
	check(`{"hook_event_name":"BeforeShell"}`, "hook claude-code", `does not know the hook event "BeforeShell"`)
	check(`{"hook_event_name":"BeforeTool","tool_name":"mcp_a_b","mcp_context":{}}`, "hook gemini", "mcp_context")
	check(good, "hook", "name the agent")
	check(good, "hook claude", "unknown command")
	check(good, "hook claude-code --nope", "unknown flag")
	check(good, "hook claude-code --corp a.b", "--corp")
	s.env = append(s.env, "WEIR_WAIT=soon")
	check(good, "hook claude-code", "WEIR_WAIT")
}
